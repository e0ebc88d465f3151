//! The connected clients, and closing those that hold too much or idle for too long.

pub(super) mod client;
pub mod descriptors;
pub(super) mod handle;
pub(super) mod pause;
pub(super) mod transaction;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use dashmap::DashMap;

use super::{ClientHandle, Counter, Modes, Server};
use crate::config::{Config, SetError, Tls};
use crate::memory;
pub use client::name_bytes;

/// Listens where the new settings say instead of the old, or fails and changes nothing.
type MovePorts = dyn Fn(&Arc<Server>, &Config, &Config) -> Result<(), SetError> + Send + Sync;

#[derive(Default)]
pub struct Clients {
    pub by_id: DashMap<u64, Arc<ClientHandle>>,
    /// Accepted sockets, including those still in their TLS handshake.
    pub open_sockets: AtomicUsize,
    pub tls: ArcSwapOption<Tls>,
    /// Set by the layer that has the sockets, once it accepts.
    pub move_ports: OnceLock<Box<MovePorts>>,
    pub pause: pause::Pause,
    buffer_bytes: AtomicUsize,
    last_id: AtomicU64,
}

impl Clients {
    pub fn buffer_bytes(&self) -> usize {
        self.buffer_bytes.load(Relaxed)
    }

    /// Notes what a connection holds now. If all together hold more than `maxmemory-clients`, the
    /// largest are closed.
    #[inline]
    pub fn report_buffers(
        &self,
        server: &Server,
        handle: &ClientHandle,
        input_bytes: usize,
        output_bytes: usize,
    ) {
        let (before, bytes) = (handle.load.bytes(), input_bytes + output_bytes);
        if before == 0 && bytes == 0 {
            return;
        }
        handle.load.input_bytes.store(input_bytes, Relaxed);
        handle.load.output_bytes.store(output_bytes, Relaxed);
        let change = bytes.wrapping_sub(before);
        let total = self
            .buffer_bytes
            .fetch_add(change, Relaxed)
            .wrapping_add(change);
        if bytes > before {
            let total_max = match memory::can_allocate(0) {
                true => server.config.load().clients_bytes_with_room(),
                false => server.config.load().clients_bytes_max(),
            };
            if total > total_max {
                self.evict(server, total_max);
            }
        }
    }

    #[cold]
    fn evict(&self, server: &Server, total_max: usize) {
        let is_exempt = |it: &ClientHandle| {
            it.status()
                .modes
                .intersects(Modes::NO_EVICT | Modes::REPLICA | Modes::PRIMARY)
        };
        let candidates = self
            .by_id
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
            server.stats.add(Counter::EvictedClients, 1);
            handle.kill();
            total -= bytes;
        }
    }

    pub fn close_idle(&self, timeout: Duration) {
        const MAY_IDLE: Modes = Modes::SUBSCRIBED
            .union(Modes::MONITOR)
            .union(Modes::REPLICA)
            .union(Modes::PRIMARY);
        if timeout.is_zero() {
            return;
        }
        for handle in &self.by_id {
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
