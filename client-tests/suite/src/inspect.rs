//! Asking a server about its state.

use crate::{Client, wait_until};

impl Client {
    /// The value of a field of `INFO everything`.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let info = self.call("INFO everything").text();
        let mut lines = info.lines();
        match lines.find_map(|line| line.strip_prefix(field)?.strip_prefix(':')) {
            Some(value) => value.into(),
            None => panic!("INFO has no {field}:\n{info}"),
        }
    }

    #[track_caller]
    pub fn info_number(&mut self, field: &str) -> i64 {
        self.info(field).parse().expect("not an integer")
    }

    #[track_caller]
    pub fn wait_for_info(&mut self, field: &str, value: &str) {
        let what = format!("INFO says {field}:{value}");
        wait_until(&what, || self.info(field) == value);
    }

    /// A whole-number figure of `BLITZ.STATS`.
    #[track_caller]
    pub fn stat(&mut self, name: &str) -> i64 {
        self.call("BLITZ.STATS").field(name).integer()
    }

    /// Waits until no training or recoding is due or running.
    #[track_caller]
    pub fn settle(&mut self) {
        wait_until("background jobs end", || self.stat("background_jobs") == 0);
    }

    /// Trains every keyspace now and waits until its rows are recoded.
    #[track_caller]
    pub fn train(&mut self) {
        self.check("BLITZ.TRAIN", "*");
        self.settle();
    }

    #[track_caller]
    pub fn is_compressed(&mut self, key: impl AsRef<[u8]>) -> bool {
        let command: [&[u8]; 3] = [b"OBJECT", b"ENCODING", key.as_ref()];
        self.call(command).bytes() == b"blitzcrank"
    }

    /// Every key that a full `SCAN` returns, duplicates included.
    #[track_caller]
    pub fn scan_all(&mut self, options: &str) -> Vec<Vec<u8>> {
        let mut keys = Vec::new();
        let mut cursor = String::from("0");
        loop {
            let reply = self.check(format!("SCAN {cursor} {options}"), "[*, *]");
            cursor = reply.items()[0].text();
            let page = reply.items()[1].items();
            keys.extend(page.iter().map(|key| key.bytes().to_vec()));
            if cursor == "0" {
                return keys;
            }
        }
    }
}
