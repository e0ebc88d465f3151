//! Lets the lone requests of several connections share a look ahead, as a pipeline's do.
//!
//! A connection takes a ticket for its request and gives up its thread. When the first of them comes
//! back to run, the store gets ready for it and for those behind it.

use std::cell::RefCell;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::table;
use crate::engine::{Arguments, Client, Server};
use crate::store::{LOOK_AHEAD_KEYS, Upcoming};

/// More than this are left behind only by connections that have moved to other threads.
const WAITING_MAX: usize = 1024;

#[derive(Clone, Copy)]
pub struct Ticket(u64);

struct Queue {
    /// Each key after its database, oldest first.
    keys: VecDeque<(usize, Upcoming<'static>)>,
    /// The oldest key's ticket. Threads start far apart, so another's ticket matches nothing.
    first: u64,
}

thread_local! {
    static QUEUE: RefCell<Queue> = RefCell::new(Queue { keys: VecDeque::new(), first: fastrand::u64(..u64::MAX / 2) });
}

impl Ticket {
    /// `None` if a look ahead would do nothing for the request.
    pub fn take(server: &Server, client: &Client, arguments: Arguments) -> Option<Self> {
        let command = table::find(arguments[0]).filter(|_| !client.needs_password(server))?;
        // The queue cannot borrow a field's name from the request.
        let key = Upcoming::new(command.first_key(arguments)?, command.need(None));
        QUEUE.with_borrow_mut(|queue| {
            if queue.keys.len() == WAITING_MAX {
                queue.skip(WAITING_MAX);
            }
            let ticket = Self(queue.first + queue.keys.len() as u64);
            queue.keys.push_back((client.database, key));
            Some(ticket)
        })
    }

    /// Comes just before the request runs.
    pub fn redeem(self, server: &Server) {
        QUEUE.with_borrow_mut(|queue| {
            let place = usize::try_from(self.0.wrapping_sub(queue.first)).unwrap_or(usize::MAX);
            let Some(&(database, _)) = queue.keys.get(place) else {
                return;
            };
            let next = queue.keys.range(place..).take(LOOK_AHEAD_KEYS);
            let keys: SmallVec<[_; LOOK_AHEAD_KEYS]> = next
                .map_while(|&(its, key)| (its == database).then_some(key))
                .collect();
            queue.skip(place + keys.len());
            server.store.look_ahead(database, &keys);
        });
    }
}

impl Queue {
    fn skip(&mut self, count: usize) {
        self.keys.drain(..count);
        self.first += count as u64;
    }
}
