//! Which stream the data follows from, and how much of it.

use super::backlog::Backlog;

pub const ID_BYTES: usize = 40;

/// Two servers with the same id and offset hold the same data.
pub(super) struct History {
    pub id: String,
    /// The id that the stream had up to an offset, before a replica was promoted.
    pub previous: Option<(String, u64)>,
    /// The id was made at the start, and no replica has been told it.
    pub is_id_private: bool,
    pub backlog: Backlog,
    /// Whether the stream is being kept. Until a replica needs it, writes do not pay for it.
    pub is_recording: bool,
    /// Where the last write ends; pings come after it.
    pub last_write_end: u64,
    /// Where the last request for acknowledgements ends.
    pub last_ack_request_end: u64,
}

impl Default for History {
    fn default() -> Self {
        Self {
            id: random_id(),
            previous: None,
            is_id_private: false,
            backlog: Backlog::starting_at(0),
            is_recording: false,
            last_write_end: 0,
            last_ack_request_end: 0,
        }
    }
}

impl History {
    /// Records from this point on.
    pub fn starting_at(id: String, offset: u64) -> Self {
        Self {
            id,
            previous: None,
            is_id_private: false,
            backlog: Backlog::starting_at(offset),
            is_recording: true,
            last_write_end: offset,
            last_ack_request_end: 0,
        }
    }

    pub fn offset(&self) -> u64 {
        self.backlog.end()
    }

    /// The id by which other servers are likeliest to know the data as it is now.
    pub fn known_id(&self) -> &str {
        match &self.previous {
            Some((id, end)) if self.is_id_private && *end == self.offset() => id,
            _ => &self.id,
        }
    }

    /// Changes the id. Replicas that have the old one up to this offset can still resume.
    pub fn rename(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset()));
        self.is_id_private = false;
    }

    /// Whether the backlog has all that a replica at this point lacks.
    pub fn continues(&self, id: &[u8], offset: u64) -> bool {
        let is_ancestor =
            |(previous, end): &(String, u64)| previous.as_bytes() == id && offset <= *end;
        self.is_recording
            && (self.id.as_bytes() == id || self.previous.as_ref().is_some_and(is_ancestor))
            && (self.backlog.start()..=self.offset()).contains(&offset)
    }
}

pub fn random_id() -> String {
    (0..ID_BYTES).map(|_| fastrand::digit(16)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_former_id_holds_only_up_to_the_promotion() {
        let mut history = History::starting_at("old".into(), 100);
        history.backlog.append(&[0; 10]);
        history.rename("new".into());
        history.backlog.append(&[0; 10]);
        let held = |id: &[u8]| {
            (0..200)
                .filter(|&offset| history.continues(id, offset))
                .collect::<Vec<_>>()
        };
        assert_eq!(held(b"old"), Vec::from_iter(100..=110));
        assert_eq!(held(b"new"), Vec::from_iter(100..=120));
        assert_eq!(held(b"other"), [0; 0]);
    }
}
