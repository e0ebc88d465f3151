//! Everyone who is told of changes or commands: blocked clients, `WATCH`, subscribers, tracking
//! clients and monitors.

pub mod blocking;
pub(super) mod events;
mod monitor;
pub mod pubsub;
pub mod tracking;
mod watch;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct Notifications {
    pub waiters: blocking::Waiters,
    pub watchers: watch::Watchers,
    pub channels: pubsub::Channels,
    pub tracking: tracking::Tracking,
    events: events::EnabledEvents,
    monitors: monitor::Monitors,
    /// How many parties want to hear of changed keys. While there is none, writes list no changes.
    /// Join while holding the shards of the keys in question, so that no write slips past.
    observers: AtomicUsize,
}

impl Notifications {
    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        self.observers.load(Relaxed) > 0
    }
}
