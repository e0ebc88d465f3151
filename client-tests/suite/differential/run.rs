//! Rounds of random steps against two servers.

use std::path::Path;

use blitzkv_client_tests::{Command, Launch, Protocol, Reply, Server, Storage};

use crate::compare::anonymize;
use crate::coverage::Catalog;
use crate::form::{Comparison, Form, Place};
use crate::generate::{Drawn, Generator};
use crate::grammar::Words;
use crate::listener::{Listener, may_go_unannounced};
use crate::pair::{Outcome, Pair, judge};
use crate::report::Report;
use crate::{data, unordered};

const STEPS_A_ROUND: usize = 40;
const SPOILED_PERCENT: u8 = 20;

/// Timeouts end sooner. Hashes and sorted sets stay in Valkey's packed encoding, whose order of
/// fields and handling of edge cases BlitzKV keeps at every size.
const PEER_FLAGS: &str = "--hz 500 \
    --hash-max-listpack-value 100000 --hash-max-listpack-entries 1000 \
    --zset-max-listpack-value 100000 --zset-max-listpack-entries 1000";

#[derive(Clone, Copy, Debug)]
pub struct Variant {
    pub seed: u64,
    pub storage: Storage,
    pub protocol: Protocol,
}

pub fn start_servers(peer: &Path, storage: Storage) -> [Server; 2] {
    let peer_flags: Vec<&str> = PEER_FLAGS.split(' ').collect();
    let peer = Launch::default().program(peer).flags(&peer_flags);
    [Server::start(storage.flags()), peer.start()]
}

pub fn run(peer: &Path, variant: Variant, rounds: usize, catalog: &Catalog, report: &mut Report) {
    let Variant {
        seed,
        storage,
        protocol,
    } = variant;
    let servers = start_servers(peer, storage);
    let stream = seed * 2 * Storage::ALL.len() as u64 + storage as u64 * 2 + protocol as u64;
    // A server may take other paths when somebody listens, so every other seed has nobody.
    let has_listener = seed % 2 == 1;
    let mut run = Run {
        variant,
        generator: Generator::new(stream, catalog, has_listener),
        main: Pair::connect(&servers, protocol),
        keeper: Pair::connect(&servers, protocol),
        listener: has_listener.then(|| Listener::new(&servers, protocol)),
        servers,
        history: Vec::new(),
        report,
    };
    let samples = storage.samples().len();
    let mut is_tidy = false;
    for _ in 0..rounds {
        if !is_tidy {
            data::start_over(&mut run.keeper, storage);
        }
        let outcome = run
            .round()
            .and_then(|()| data::compare_and_clear(&mut run.keeper));
        is_tidy = outcome.as_ref().is_ok_and(|&left| left == samples);
        if let Err(difference) = outcome {
            run.report.differs(variant, &difference, &run.history);
        }
    }
}

struct Run<'a> {
    variant: Variant,
    generator: Generator<'a>,
    main: Pair,
    /// Sets the data up and compares it.
    keeper: Pair,
    listener: Option<Listener>,
    servers: [Server; 2],
    /// The commands of this round.
    history: Vec<Words>,
    report: &'a mut Report,
}

fn is_general(form: &Form) -> bool {
    matches!(form.place, Place::Anywhere | Place::Direct)
}

impl Run<'_> {
    fn round(&mut self) -> Outcome {
        self.history.clear();
        self.main = Pair::connect(&self.servers, self.variant.protocol);
        data::set_up(&mut self.keeper, self.variant.storage, &mut self.generator)?;
        if let Some(listener) = &mut self.listener {
            listener.heard(&mut self.keeper);
            listener.track(&mut self.main);
        }
        for steps_left in (0..STEPS_A_ROUND).rev() {
            let start = self.history.len();
            match self.generator.rng.u8(..100) {
                0..20 if steps_left == 5 => self.single(|form| form.place == Place::Last)?,
                0..80 => self.single(is_general)?,
                80..84 => self.pipeline()?,
                84..89 => self.transaction()?,
                89..97 => self.script()?,
                _ => self.conversation()?,
            }
            if let Some(listener) = &mut self.listener {
                let step = &self.history[start..];
                let subject = || format!("{} (what it announces)", show(step));
                match judge(subject, Comparison::Exact, listener.heard(&mut self.keeper)) {
                    // The servers now track different keys, so the round cannot go on.
                    Err(_) if step.iter().any(may_go_unannounced) => break,
                    outcome => drop(outcome?),
                }
            }
        }
        Ok(())
    }

    fn single(&mut self, suits: fn(&Form) -> bool) -> Outcome {
        let drawn = self.generator.draw(SPOILED_PERCENT, suits);
        self.send(&[&drawn.words]);
        let replies = self.main.read();
        let replies = self.judge(&drawn, replies)?;
        match drawn.comparison {
            Comparison::Scan => unordered::finish_scan(&mut self.main, &drawn.words, replies),
            Comparison::Random => unordered::check_picks(&mut self.main, &drawn.words, replies),
            _ => Ok(()),
        }
    }

    fn pipeline(&mut self) -> Outcome {
        for drawn in self.send_batch(SPOILED_PERCENT) {
            let replies = self.main.read();
            self.judge(&drawn, replies)?;
        }
        Ok(())
    }

    fn transaction(&mut self) -> Outcome {
        self.send(&[&"MULTI".arguments()]);
        judge(|| "MULTI".into(), Comparison::Exact, self.main.read())?;
        let mut queued = Vec::new();
        for drawn in self.send_batch(SPOILED_PERCENT / 4) {
            let [reply, _] = judge(|| drawn.words.shown(), Comparison::Exact, self.main.read())?;
            queued.extend((!reply.is_error()).then_some(drawn));
        }
        let end = if self.generator.rng.u8(..8) == 0 {
            "DISCARD"
        } else {
            "EXEC"
        };
        self.send(&[&end.arguments()]);
        match self.main.read() {
            [Reply::Array(ours), Reply::Array(theirs)] if ours.len() == theirs.len() => {
                for (drawn, replies) in queued.iter().zip(ours.into_iter().zip(theirs)) {
                    self.judge(drawn, replies.into())?;
                }
                Ok(())
            }
            replies => judge(|| end.into(), Comparison::Exact, replies).map(drop),
        }
    }

    /// A command's arguments and reply make the trip through Lua's values.
    fn script(&mut self) -> Outcome {
        let suits = |form: &Form| form.place == Place::Anywhere && !form.stands_alone();
        let Drawn { words, comparison } = self.generator.draw(0, suits);
        let rng = &mut self.generator.rng;
        let (protocol, call) = (rng.u8(2..=3), ["call", "pcall"][rng.usize(..2)]);
        // A map's order is lost in a table.
        let protocol = if words[0] == b"LCS" { 2 } else { protocol };
        let source = format!("redis.setresp({protocol}) return redis.{call}(unpack(ARGV))");
        let words = [["EVAL", &source, "0"].arguments(), words].concat();
        self.send(&[&words]);
        let replies = self.main.read();
        self.judge(&Drawn { words, comparison }, replies).map(drop)
    }

    /// Commands that may get any number of replies, so all replies are compared at the end.
    fn conversation(&mut self) -> Outcome {
        let draw = |_| {
            self.generator
                .draw(SPOILED_PERCENT / 2, |form| form.place == Place::Talk)
        };
        let mut commands: Vec<Words> = (0..6).map(draw).map(|drawn| drawn.words).collect();
        commands.extend(["RESET".arguments(), "QUIT".arguments()]);
        let mut pair = Pair::connect(&self.servers, self.variant.protocol);
        pair.send_all(&commands);
        let replies = pair.0.map(|mut client| {
            let mut replies: Vec<Reply> = std::iter::from_fn(|| client.try_read().ok()).collect();
            replies.iter_mut().for_each(anonymize);
            Reply::Array(replies)
        });
        commands
            .iter()
            .for_each(|words| self.report.compared(words, true));
        self.history.extend_from_slice(&commands);
        judge(|| show(&commands), Comparison::Exact, replies).map(drop)
    }

    fn send_batch(&mut self, spoiled_percent: u8) -> Vec<Drawn> {
        let suits = |form: &Form| is_general(form) && !form.stands_alone();
        let count = self.generator.rng.usize(..8);
        let draw = |_| self.generator.draw(spoiled_percent, suits);
        let batch: Vec<Drawn> = (0..count).map(draw).collect();
        self.send(&batch.iter().map(|drawn| &drawn.words).collect::<Vec<_>>());
        batch
    }

    fn send(&mut self, commands: &[&Words]) {
        self.main.send_all(commands);
        self.history.extend(commands.iter().copied().cloned());
    }

    fn judge(&mut self, drawn: &Drawn, replies: [Reply; 2]) -> Outcome<[Reply; 2]> {
        self.report.compared(&drawn.words, !replies[1].is_error());
        judge(|| drawn.words.shown(), drawn.comparison, replies)
    }
}

fn show(commands: &[Words]) -> String {
    let commands: Vec<String> = commands
        .iter()
        .map(|words| format!("{:.120}", words.shown()))
        .collect();
    commands.join("; ")
}
