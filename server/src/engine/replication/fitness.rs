//! Whether a replica's data is fit to be promoted.

use super::{LinkId, LinkStatus, Replication, State};
use crate::engine::Server;

/// Why a replica lacks writes that its primary has acknowledged. It lasts until a link is up again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It could not apply a command.
    Diverged,
    /// It could not load a full copy.
    LoadFailed,
}

impl Fault {
    pub const ALL: [Self; 2] = [Self::Diverged, Self::LoadFailed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Diverged => "diverged",
            Self::LoadFailed => "load_failed",
        }
    }
}

impl State {
    /// Why Sentinel must not promote this replica, as `INFO` gives it.
    pub(super) fn unfitness(&self, server: &Server, has_keys: bool) -> Option<&'static str> {
        let upstream = self.upstream.as_ref()?;
        if let Some(fault) = self.fault {
            Some(fault.name())
        } else if upstream.status == LinkStatus::Loading || server.persistence.is_loading() {
            Some("loading")
        } else {
            (!self.history.is_recording && !has_keys).then_some("never_synced")
        }
    }
}

impl Replication {
    pub fn unfitness(&self, server: &Server, has_keys: bool) -> Option<&'static str> {
        self.state.lock().unfitness(server, has_keys)
    }

    pub fn fault(&self) -> Option<Fault> {
        self.state.lock().fault
    }

    /// Without a link, the fault is one from before the server started.
    pub fn set_fault(&self, link: Option<LinkId>, fault: Fault) {
        let mut state = self.state.lock();
        if state.upstream.is_some() && link.is_none_or(|link| state.upstream_of(link).is_some()) {
            state.fault = Some(fault);
        }
    }
}
