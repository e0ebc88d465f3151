//! Keyspace events: changes to keys as messages on `__keyspace@…` and `__keyevent@…` channels.

use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use super::Notifications;
use crate::config::KeyspaceEvents;
use crate::engine::conditions::{Condition, Conditions};

/// The classes that `notify-keyspace-events` chooses from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum EventClass {
    Generic = KeyspaceEvents::GENERIC.bits(),
    String = KeyspaceEvents::STRING.bits(),
    Hash = KeyspaceEvents::HASH.bits(),
    List = KeyspaceEvents::LIST.bits(),
    Set = KeyspaceEvents::SET.bits(),
    SortedSet = KeyspaceEvents::SORTED_SET.bits(),
    Stream = KeyspaceEvents::STREAM.bits(),
    Expired = KeyspaceEvents::EXPIRED.bits(),
    Evicted = KeyspaceEvents::EVICTED.bits(),
    KeyMiss = KeyspaceEvents::KEY_MISS.bits(),
    New = KeyspaceEvents::NEW.bits(),
}

/// The setting's bits, or 0 if it names no channel.
#[derive(Default)]
pub struct EnabledEvents(AtomicU16);

impl Notifications {
    pub(in crate::engine) fn enable_events(
        &self,
        conditions: &Conditions,
        mut events: KeyspaceEvents,
    ) {
        if !events.intersects(KeyspaceEvents::BY_KEY | KeyspaceEvents::BY_EVENT) {
            events = KeyspaceEvents::empty();
        }
        match (self.events.0.swap(events.bits(), Relaxed), events.bits()) {
            (0, 1..) => drop(self.observers.fetch_add(1, Relaxed)),
            (1.., 0) => drop(self.observers.fetch_sub(1, Relaxed)),
            _ => {}
        }
        let on_lookup = events.intersects(KeyspaceEvents::KEY_MISS | KeyspaceEvents::NEW);
        conditions.set(Condition::LOOKUP_EVENTS, on_lookup);
    }

    pub fn notify(&self, database: usize, key: &[u8], class: EventClass, event: &str) {
        let enabled = KeyspaceEvents::from_bits_retain(self.events.0.load(Relaxed));
        if enabled.bits() & class as u16 == 0 {
            return;
        }
        let mut number = itoa::Buffer::new();
        let number = number.format(database).as_bytes();
        let event = event.as_bytes();
        if enabled.contains(KeyspaceEvents::BY_KEY) {
            self.channels
                .publish(&[b"__keyspace@", number, b"__:", key].concat(), event);
        }
        if enabled.contains(KeyspaceEvents::BY_EVENT) {
            self.channels
                .publish(&[b"__keyevent@", number, b"__:", event].concat(), key);
        }
    }
}
