//! The value of `notify-keyspace-events`: a letter for each class of event and kind of channel.

use super::syntax::{Own, Syntax};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyspaceEvents: u16 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        const NEW = 1 << 10;
        const BY_KEY = 1 << 11;
        const BY_EVENT = 1 << 12;
        const KEY_MISS = 1 << 13;
    }
}

/// The letter of each bit, lowest first.
const LETTERS: &[u8] = b"g$lshzxetdnKEm";
/// What `A` stands for: every class up to `MODULE`.
const COMMON: KeyspaceEvents = KeyspaceEvents::from_bits_retain(KeyspaceEvents::NEW.bits() - 1);

impl Syntax<KeyspaceEvents> for Own {
    fn parse(&self, text: &[u8]) -> Result<KeyspaceEvents, String> {
        let meaning = |letter: &u8| match LETTERS.iter().position(|known| known == letter) {
            Some(bit) => Ok(KeyspaceEvents::from_bits_retain(1 << bit)),
            None if *letter == b'A' => Ok(COMMON),
            None => Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into()),
        };
        text.iter().map(meaning).collect()
    }

    fn print(&self, events: &KeyspaceEvents) -> Vec<u8> {
        let abridged = events.contains(COMMON);
        let spelled = if abridged { *events - COMMON } else { *events };
        let letters = LETTERS
            .iter()
            .enumerate()
            .filter(|(bit, _)| spelled.bits() >> bit & 1 == 1);
        abridged
            .then_some(b'A')
            .into_iter()
            .chain(letters.map(|(_, &letter)| letter))
            .collect()
    }

    fn hint(&self) -> String {
        "letters".into()
    }
}
