//! Holding a transcript's conversations with a server.

use std::collections::BTreeMap;

use blitzkv_client_tests::{Client, Command, Pattern, Protocol, Reply, Server, Storage};

use super::script::{Action, Script, Step};

pub struct Player<'a> {
    server: &'a Server,
    storage: Storage,
    /// Tidies up between cases and inspects rows.
    keeper: Client,
    connections: BTreeMap<char, Client>,
    variables: Vec<(String, String)>,
    is_recording: bool,
    /// The replies to the steps that expect nothing yet, by line number.
    recorded: BTreeMap<usize, Reply>,
    failures: usize,
}

impl<'a> Player<'a> {
    pub fn new(server: &'a Server, storage: Storage) -> Self {
        let mut keeper = server.client();
        storage.prepare(&mut keeper);
        Self {
            server,
            storage,
            keeper,
            connections: BTreeMap::new(),
            variables: Vec::new(),
            is_recording: false,
            recorded: BTreeMap::new(),
            failures: 0,
        }
    }

    pub fn failures(&self) -> usize {
        self.failures
    }

    /// Prints and counts each line that fails.
    pub fn play(&mut self, script: &Script, protocol: Protocol) {
        let name = script.path.file_name().unwrap().display();
        for case in &script.cases {
            for (step, failure) in self.play_case(case, protocol) {
                let Step {
                    line_number,
                    request,
                    ..
                } = step;
                eprintln!("{name}:{line_number} in {protocol:?}: {request}\n{failure}");
                self.failures += 1;
            }
            self.tidy_up();
        }
    }

    pub fn record(&mut self, script: &Script, protocol: Protocol) -> BTreeMap<usize, Reply> {
        self.is_recording = true;
        self.play(script, protocol);
        self.is_recording = false;
        std::mem::take(&mut self.recorded)
    }

    fn play_case<'s>(&mut self, case: &'s [Step], protocol: Protocol) -> Vec<(&'s Step, String)> {
        let mut failures = Vec::new();
        for step in case {
            // After a failure, what a step waits for may never come.
            if !failures.is_empty() && step.action != Action::Call {
                return failures;
            }
            failures.extend(self.take(step, protocol).err().map(|text| (step, text)));
        }
        if failures.is_empty() {
            for (name, client) in &mut self.connections {
                let reply = client.call("PING nothing-is-left");
                if !reply.to_string().contains("nothing-is-left") {
                    failures.push((
                        &case[case.len() - 1],
                        format!("  {name} also got {reply:?}"),
                    ));
                }
            }
        }
        failures
    }

    fn take(&mut self, step: &Step, protocol: Protocol) -> Result<(), String> {
        let request = self.substitute(&step.request);
        let expected = step.expected.as_ref().map(|text| self.substitute(text));
        let connect = || self.server.client_with(protocol);
        let client = self
            .connections
            .entry(step.connection)
            .or_insert_with(connect);
        let reply = match step.action {
            Action::Stored => {
                let hold = |key| self.storage.hold(&mut self.keeper, key);
                request.split(' ').for_each(hold);
                return Ok(());
            }
            Action::Coded => {
                self.storage.check_elements(&mut self.keeper);
                return Ok(());
            }
            Action::Send => {
                client.send(request);
                return Ok(());
            }
            Action::Raw => {
                client.send_raw(request.arguments().concat());
                return Ok(());
            }
            Action::Read if expected.as_deref() == Some("closed") => {
                client.expect_closed();
                self.connections.remove(&step.connection);
                return Ok(());
            }
            Action::Until => Ok(client.wait_for(request, expected.as_ref().unwrap())),
            Action::Read => client.try_read(),
            Action::Call => client.try_call(request),
        };
        let reply = reply.map_err(|error| format!("  no reply: {error}"))?;
        match (&step.expected, expected) {
            (Some(name), _) if name.starts_with('$') && !reply.is_error() => {
                let value = match &reply {
                    Reply::Integer(value) => value.to_string(),
                    _ => Reply::bulk(reply.bytes()).to_string(),
                };
                self.variables.push((name.clone(), value));
            }
            (_, Some(text)) if text.starts_with('$') => return Err(format!("  got {reply:?}")),
            (_, Some(text)) if Pattern::new(&text).matches(&reply, client.protocol()) => {}
            (_, Some(text)) => return Err(format!("  expected {text}\n  received {reply:?}")),
            _ if self.is_recording => drop(self.recorded.insert(step.line_number, reply)),
            _ => return Err(format!("  has no expected reply; received {reply:?}")),
        }
        Ok(())
    }

    fn substitute(&self, text: &str) -> String {
        let replace = |text: String, (name, value): &(String, String)| text.replace(name, value);
        self.variables.iter().fold(text.into(), replace)
    }

    fn tidy_up(&mut self) {
        self.variables.clear();
        self.connections.clear();
        self.keeper
            .wait_for("INFO clients", r#"contains"connected_clients:1\r\n""#);
        if self.storage == Storage::Plain {
            return self.keeper.ok("FLUSHALL");
        }
        // The samples stay, to keep their models.
        self.keeper.load(["SELECT 1", "FLUSHDB", "SELECT 0"]);
        let keys = self.keeper.call("KEYS *");
        let keys = keys.items().iter().map(Reply::bytes);
        let own = keys.filter(|key| !Storage::is_sample_key(key));
        self.keeper.load(own.map(|key| [b"DEL", key]));
    }
}
