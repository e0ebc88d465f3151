//! One connection to each server.

use std::fmt;

use blitzkv_client_tests::{Client, Command, Protocol, Reply, Server};

use crate::compare::agree;
use crate::form::Comparison;

/// The server under test comes first in every array of two, and the peer second.
pub struct Pair(pub [Client; 2]);

pub struct Difference {
    /// A command, or a description of what was compared.
    pub subject: String,
    pub replies: [Reply; 2],
}

pub type Outcome<T = ()> = Result<T, Box<Difference>>;

impl Pair {
    pub fn connect(servers: &[Server; 2], protocol: Protocol) -> Self {
        Self(
            servers
                .each_ref()
                .map(|server| server.client_with(protocol)),
        )
    }

    pub fn send_all<C: Command>(&mut self, commands: &[C]) {
        for client in &mut self.0 {
            client.send_all(commands);
        }
    }

    /// A lost connection reads as an error, so that it is reported with the command that lost it.
    pub fn read(&mut self) -> [Reply; 2] {
        let lost = |error| Reply::Error(format!("NO REPLY: {error}"));
        let clients = self.0.each_mut();
        clients.map(|client| client.try_read().unwrap_or_else(lost))
    }

    pub fn call(&mut self, command: impl Command) -> [Reply; 2] {
        self.send_all(&[command]);
        self.read()
    }

    pub fn compare(&mut self, command: impl Command, how: Comparison) -> Outcome<[Reply; 2]> {
        let replies = self.call(&command);
        judge(|| command.shown(), how, replies)
    }

    /// Returns the reply that both gave.
    pub fn same(&mut self, command: impl Command) -> Outcome<Reply> {
        self.compare(command, Comparison::Exact)
            .map(|[reply, _]| reply)
    }
}

pub fn judge(
    subject: impl FnOnce() -> String,
    comparison: Comparison,
    replies: [Reply; 2],
) -> Outcome<[Reply; 2]> {
    if agree(comparison, &replies) {
        return Ok(replies);
    }
    let subject = subject();
    Err(Box::new(Difference { subject, replies }))
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CONTEXT_BYTES: usize = 100;
        let texts = self.replies.each_ref().map(Reply::to_string);
        let common = texts[0].bytes().zip(texts[1].bytes());
        let split = common.take_while(|(a, b)| a == b).count();
        let [ours, theirs] = texts.each_ref().map(|text| {
            let start = text.floor_char_boundary(split.saturating_sub(CONTEXT_BYTES));
            let end = text.floor_char_boundary(split + 2 * CONTEXT_BYTES);
            let dots = |is_cut| if is_cut { "…" } else { "" };
            [dots(start > 0), &text[start..end], dots(end < text.len())].concat()
        });
        write!(f, "{}\n  ours:   {ours}\n  theirs: {theirs}", self.subject)
    }
}
