//! Channels and patterns, and who listens to them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::RwLock;

use crate::engine::{Client, ClientHandle, Modes, Server};
use crate::text::glob;

/// The three kinds of subscription, each with names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

type Listeners = HashMap<u64, Arc<ClientHandle>>;

/// Messages are sent under the lock, so none reaches a client that has unsubscribed.
#[derive(Default)]
pub struct Channels([RwLock<HashMap<Vec<u8>, Listeners>>; 3]);

impl Channels {
    /// Returns the number of deliveries.
    pub fn publish(&self, channel: &[u8], message: &[u8]) -> usize {
        let direct = self.0[Topic::Channel as usize].read();
        let mut deliveries = deliver(direct.get(channel), &[b"message", channel, message]);
        drop(direct);
        for (pattern, listeners) in self.0[Topic::Pattern as usize].read().iter() {
            if glob::matches(pattern, channel, false) {
                deliveries += deliver(Some(listeners), &[b"pmessage", pattern, channel, message]);
            }
        }
        deliveries
    }

    pub fn publish_to_shard(&self, channel: &[u8], message: &[u8]) -> usize {
        let channels = self.0[Topic::ShardChannel as usize].read();
        deliver(channels.get(channel), &[b"smessage", channel, message])
    }

    /// Closes the connections that listen to what their users no longer may.
    pub(in crate::engine) fn close_unauthorized(&self) {
        for topic in Topic::ALL {
            for (name, listeners) in self.0[topic as usize].read().iter() {
                listeners
                    .values()
                    .for_each(|it| close_if_unauthorized(it, topic, name));
            }
        }
    }

    /// The number of names that have a listener.
    pub fn count(&self, topic: Topic) -> usize {
        self.0[topic as usize].read().len()
    }

    pub fn names(&self, topic: Topic, pattern: &[u8]) -> Vec<Vec<u8>> {
        let names = self.0[topic as usize].read();
        names
            .keys()
            .filter(|name| glob::matches(pattern, name, false))
            .cloned()
            .collect()
    }

    pub fn listener_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.0[topic as usize]
            .read()
            .get(name)
            .map_or(0, Listeners::len)
    }
}

fn close_if_unauthorized(listener: &ClientHandle, topic: Topic, name: &[u8]) {
    if !listener.may_listen_to(name, topic == Topic::Pattern) {
        listener.kill();
    }
}

fn deliver(listeners: Option<&Listeners>, words: &[&[u8]]) -> usize {
    let Some(listeners) = listeners else { return 0 };
    for listener in listeners.values() {
        listener.send_with(|mail| {
            mail.push(words.len());
            words.iter().for_each(|word| mail.bulk(word));
        });
    }
    listeners.len()
}

/// One client's side of [`Channels`].
#[derive(Default)]
pub struct Subscriptions([BTreeSet<Vec<u8>>; 3]);

impl Subscriptions {
    #[inline]
    pub fn count(&self, topic: Topic) -> usize {
        self.0[topic as usize].len()
    }

    pub fn names(&self, topic: Topic) -> Vec<Vec<u8>> {
        self.0[topic as usize].iter().cloned().collect()
    }
}

impl Client {
    pub fn subscribe(&mut self, server: &Server, topic: Topic, name: &[u8]) {
        if self.subscriptions.0[topic as usize].insert(name.to_vec()) {
            let mut names = server.notifications.channels.0[topic as usize].write();
            names
                .entry(name.to_vec())
                .or_default()
                .insert(self.handle.id, self.handle.clone());
            // The rules may have changed since the request was checked.
            close_if_unauthorized(&self.handle, topic, name);
            self.modes.insert(Modes::SUBSCRIBED);
            self.name_bytes += crate::engine::clients::client::name_bytes(name);
        }
    }

    pub fn unsubscribe(&mut self, server: &Server, topic: Topic, name: &[u8]) {
        if !self.subscriptions.0[topic as usize].remove(name) {
            return;
        }
        self.name_bytes -= crate::engine::clients::client::name_bytes(name);
        self.modes.set(
            Modes::SUBSCRIBED,
            self.subscriptions.0.iter().any(|names| !names.is_empty()),
        );
        let mut names = server.notifications.channels.0[topic as usize].write();
        if let Some(listeners) = names.get_mut(name) {
            listeners.remove(&self.handle.id);
            if listeners.is_empty() {
                names.remove(name);
            }
        }
        if names.is_empty() {
            names.shrink_to_fit();
        }
    }

    pub(in crate::engine) fn unsubscribe_from_all(&mut self, server: &Server) {
        for topic in Topic::ALL {
            for name in self.subscriptions.names(topic) {
                self.unsubscribe(server, topic, &name);
            }
        }
    }
}
