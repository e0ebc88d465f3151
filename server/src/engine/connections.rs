//! What all connections hold together, and which of them have been idle for too long.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use super::{ClientHandle, Counter, Modes, Server};

#[derive(Default)]
pub struct Connections {
    /// Accepted sockets, including those still in their TLS handshake.
    pub open: AtomicUsize,
    buffer_bytes: AtomicUsize,
}

impl Connections {
    pub fn buffer_bytes(&self) -> usize {
        self.buffer_bytes.load(Relaxed)
    }
}

/// One connection's part, kept by the task that serves it.
#[derive(Default)]
pub struct ConnectionLoad {
    input_bytes: AtomicUsize,
    output_bytes: AtomicUsize,
    /// It wrote while memory was full and a training was about to free some.
    pub must_wait_for_room: AtomicBool,
}

impl ConnectionLoad {
    /// Requests that have not run, and the names that it watches or listens to.
    pub fn input_bytes(&self) -> usize {
        self.input_bytes.load(Relaxed)
    }

    pub fn output_bytes(&self) -> usize {
        self.output_bytes.load(Relaxed)
    }

    pub fn bytes(&self) -> usize {
        self.input_bytes() + self.output_bytes()
    }
}

impl Server {
    /// Notes what a connection holds now. If all together hold more than `maxmemory-clients`, the
    /// largest are closed.
    #[inline]
    pub fn report_buffers(&self, handle: &ClientHandle, input_bytes: usize, output_bytes: usize) {
        let (before, bytes) = (handle.load.bytes(), input_bytes + output_bytes);
        if before == 0 && bytes == 0 {
            return;
        }
        handle.load.input_bytes.store(input_bytes, Relaxed);
        handle.load.output_bytes.store(output_bytes, Relaxed);
        let change = bytes.wrapping_sub(before);
        let total = self
            .connections
            .buffer_bytes
            .fetch_add(change, Relaxed)
            .wrapping_add(change);
        if bytes > before {
            let total_max = self.config.load().clients_bytes_max();
            if total > total_max {
                self.evict_clients(total_max);
            }
        }
    }

    #[cold]
    fn evict_clients(&self, total_max: usize) {
        let is_exempt = |it: &ClientHandle| {
            it.status()
                .modes
                .intersects(Modes::NO_EVICT | Modes::REPLICA | Modes::PRIMARY)
        };
        let candidates = self
            .clients
            .iter()
            .filter(|it| it.load.bytes() > 0 && !it.is_killed() && !is_exempt(it));
        let mut sizes: Vec<_> = candidates.map(|it| (it.load.bytes(), it.clone())).collect();
        sizes.sort_unstable_by_key(|&(bytes, _)| bytes);
        let mut total: usize = sizes.iter().map(|(bytes, _)| bytes).sum();
        while total > total_max
            && let Some((bytes, handle)) = sizes.pop()
        {
            tracing::warn!(
                "Closing {}: clients exceed maxmemory-clients, and it holds the most ({bytes} bytes)",
                handle.address
            );
            self.stats.add(Counter::EvictedClients, 1);
            handle.kill();
            total -= bytes;
        }
    }

    pub fn close_idle_clients(&self) {
        const MAY_IDLE: Modes = Modes::SUBSCRIBED
            .union(Modes::MONITOR)
            .union(Modes::REPLICA)
            .union(Modes::PRIMARY);
        let timeout = Duration::from_secs(self.config.load().timeout);
        if timeout.is_zero() {
            return;
        }
        for handle in &self.clients {
            let status = handle.status();
            if status.last_active.elapsed() > timeout
                && !status.is_blocked
                && !status.modes.intersects(MAY_IDLE)
            {
                tracing::debug!("Closing {}: idle", handle.address);
                handle.kill();
            }
        }
    }
}
