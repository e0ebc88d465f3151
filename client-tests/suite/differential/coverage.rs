//! Making sure that no command is forgotten, by the test or by the documentation.

use std::collections::BTreeSet;

use blitzkv_client_tests::{Reply, Server};

use crate::grammar::Words;
use crate::report::Report;

/// Commands that end, block or rewire a server, or whose effect is a file, or that have no reply
/// in common with the peer's. Tests of their own cover them.
const NOT_COMPARED: &str = "pfselftest shutdown monitor save bgsave bgrewriteaof lastsave restore restore-asking replicaof \
    slaveof replconf psync sync role wait waitaof failover";

/// Commands that can only be refused in the state that the servers are in.
const ONLY_REFUSED: &str =
    "acl|load acl|save asking object|freq script|kill function|kill config|rewrite latency|graph";

static DOCUMENTATION: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
    // Read at run time, since a packaged crate has no manual beside it.
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/compatibility.md");
    std::fs::read_to_string(path).unwrap_or_else(|error| panic!("cannot read {path}: {error}"))
});

/// What `COMMAND LIST` says on each server: names such as `get` and `client|id`.
pub struct Catalog {
    ours: BTreeSet<String>,
    theirs: BTreeSet<String>,
}

/// The name of a command, and what its name would be if it had subcommands.
pub fn names_of(words: &Words) -> [String; 2] {
    let name = |count: usize| words[..count.min(words.len())].join(&b'|');
    [1, 2].map(|count| String::from_utf8_lossy(&name(count)).to_ascii_lowercase())
}

impl Catalog {
    pub fn of(servers: &[Server; 2]) -> Self {
        let list =
            |server: &Server| BTreeSet::from_iter(server.client().call("COMMAND LIST").texts());
        let [ours, theirs] = servers.each_ref().map(list);
        Self { ours, theirs }
    }

    pub fn is_unsupported(&self, words: &Words) -> bool {
        let is_missing = |name: &String| self.theirs.contains(name) && !self.ours.contains(name);
        names_of(words).iter().any(is_missing)
    }

    /// Commands of both servers that were never compared.
    pub fn uncovered(&self, report: &Report) -> Vec<&String> {
        let excused = NOT_COMPARED.split(' ').chain(ONLY_REFUSED.split(' '));
        let excused: BTreeSet<&str> = excused.collect();
        let shared = self.ours.intersection(&self.theirs);
        shared
            .filter(|name| !report.covered.contains(*name) && !excused.contains(name.as_str()))
            .collect()
    }

    pub fn covered_count(&self, report: &Report) -> usize {
        self.ours.intersection(&report.covered).count()
    }

    /// Checks that the peer's commands that ours lacks are refused as unknown, and are exactly
    /// those in the documentation's table of unsupported commands.
    pub fn misdescribed(&self, ours: &Server) -> Vec<String> {
        let section = DOCUMENTATION
            .split("\n## ")
            .find(|part| part.starts_with("Unsupported"));
        let table = section
            .unwrap_or_default()
            .lines()
            .filter(|line| line.starts_with('|'));
        let quoted = table.flat_map(|line| line.split('`').skip(1).step_by(2));
        let listed: BTreeSet<String> = quoted
            .map(|name| name.to_lowercase().replace(' ', "|"))
            .collect();

        let mut client = ours.client();
        let mut faults = Vec::new();
        for name in self.theirs.difference(&self.ours) {
            let words: Vec<&str> = name.split('|').collect();
            if words.len() > 1 && !self.ours.contains(words[0]) {
                continue;
            }
            if !listed.contains(name) {
                faults.push(format!("{name} is unsupported but not documented so"));
            }
            match client.call(words) {
                Reply::Error(text) if text.starts_with("ERR unknown ") => {}
                reply => faults.push(format!("{name} is unlisted but answers {reply:?}")),
            }
        }
        // A peer that stands in for ours has them all.
        if self.ours != self.theirs {
            let stale = listed.intersection(&self.ours);
            faults.extend(stale.map(|name| format!("{name} is documented as unsupported")));
        }
        faults
    }
}
