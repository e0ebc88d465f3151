//! `FAILOVER`: a primary pauses writes, waits until a replica has them all, and then follows that
//! replica, which its `PSYNC ... FAILOVER` promotes.

use std::sync::Arc;
use std::time::Instant;

use blitzkv_protocol::ReplyWriter;

use super::replicas::{Replica, Stage};
use super::{LinkId, Replication, State};
use crate::config::Address;
use crate::engine::{Client, CommandError, Context, Outcome, Server};
use crate::store::ShardSet;

#[derive(Default)]
pub struct Failover {
    /// With none, the first replica to catch up.
    pub target: Option<Address>,
    pub deadline: Option<Instant>,
    /// At the deadline the target takes over, whatever it lacks.
    pub is_forced: bool,
}

enum Step {
    HandOver(Address),
    GiveUp,
}

impl Failover {
    fn admits(&self, replica: &Replica) -> bool {
        let is_target = |target: &Address| {
            target.host.eq_ignore_ascii_case(replica.host())
                && target.port == replica.handshake.port
        };
        // One that gave no port, such as a backup tool, cannot be followed.
        replica.handshake.port != 0 && self.target.as_ref().is_none_or(is_target)
    }
}

impl State {
    pub(super) fn failover_state(&self) -> &'static str {
        match (&self.failover, &self.upstream) {
            (None, _) => "no-failover",
            (Some(_), None) => "waiting-for-sync",
            (Some(_), Some(_)) => "failover-in-progress",
        }
    }

    fn waiting_failover(&self) -> Option<&Failover> {
        self.failover.as_ref().filter(|_| self.upstream.is_none())
    }

    fn successor(&self, failover: &Failover) -> Option<Address> {
        let has_everything = |replica: &&Replica| {
            replica.stage == Stage::Online && replica.acknowledged >= Some(self.history.offset())
        };
        let mut ready = self.replicas.iter().filter(has_everything);
        ready
            .find(|replica| failover.admits(replica))
            .map(|replica| Address {
                host: replica.host().into(),
                port: replica.handshake.port,
            })
    }

    fn failover_step(&self) -> Option<Step> {
        let failover = self.waiting_failover()?;
        if let Some(successor) = self.successor(failover) {
            return Some(Step::HandOver(successor));
        }
        failover.deadline.filter(|&at| at <= Instant::now())?;
        let forced = failover.target.clone().filter(|_| failover.is_forced);
        Some(forced.map_or(Step::GiveUp, Step::HandOver))
    }
}

impl Replication {
    /// `cx` holds every shard, so no write is under way.
    pub fn begin_failover(cx: &mut Context, failover: Failover) -> Outcome {
        let (server, this) = (&**cx.server, &cx.server.replication);
        let mut state = this.state.lock();
        let refuse = |text| Err(CommandError::fixed(text));
        if state.failover.is_some() {
            return refuse("ERR FAILOVER already in progress.");
        }
        if state.upstream.is_some() {
            return refuse("ERR FAILOVER is not valid when server is a replica.");
        }
        if state.replicas.is_empty() {
            return refuse("ERR FAILOVER requires connected replicas.");
        }
        if failover.is_forced && (failover.deadline.is_none() || failover.target.is_none()) {
            return refuse(
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
            );
        }
        if failover.target.is_some() {
            match state.replicas.iter().find(|it| failover.admits(it)) {
                None => return refuse("ERR FAILOVER target HOST and PORT is not a replica."),
                Some(replica) if replica.stage != Stage::Online => {
                    return refuse("ERR FAILOVER target replica is not online.");
                }
                Some(_) => {}
            }
        }
        tracing::info!("Pausing writes for a failover");
        if state.successor(&failover).is_none() {
            state.request_acknowledgements();
        }
        state.failover = Some(failover);
        server.clients.pause.set_failover(&server.conditions, true);
        this.announce_work(&mut state);
        Ok(())
    }

    /// Stays a primary, or becomes one again. `cx` holds every shard. False if there is no failover.
    pub fn abort_failover(cx: &mut Context, reason: &str) -> bool {
        let this = &cx.server.replication;
        let Some(_) = this.state.lock().failover.take() else {
            return false;
        };
        tracing::warn!("The failover is aborted: {reason}");
        if this.is_replica() {
            // No copy is loaded before the target has accepted, which ends the failover.
            let _ = Self::set_primary(cx, None);
        }
        let server = cx.server;
        server.clients.pause.set_failover(&server.conditions, false);
        true
    }

    pub fn is_failing_over(&self) -> bool {
        self.state.lock().failover.is_some()
    }

    /// When [`Self::advance_failover`] must be called at the latest.
    pub fn failover_deadline(&self) -> Option<Instant> {
        self.state.lock().waiting_failover()?.deadline
    }

    /// Steps down once a replica is ready. The caller holds no shard.
    pub fn advance_failover(&self, server: &Arc<Server>) {
        if self.state.lock().failover_step().is_none() {
            return;
        }
        with_every_shard(server, |cx| {
            let step = self.state.lock().failover_step();
            match step {
                Some(Step::HandOver(successor)) => _ = Self::set_primary(cx, Some(successor)),
                Some(Step::GiveUp) => _ = Self::abort_failover(cx, "no replica caught up in time"),
                None => {}
            }
        });
    }

    /// The target has taken over, or has refused with this reply. The caller holds no shard.
    pub fn end_failover(&self, server: &Arc<Server>, link: LinkId, refusal: Option<&str>) {
        with_every_shard(server, |cx| match refusal {
            _ if !self.is_current(link) => {}
            Some(reply) => _ = Self::abort_failover(cx, &format!("its target answered {reply}")),
            None => {
                self.state.lock().failover = None;
                server.clients.pause.set_failover(&server.conditions, false);
            }
        });
    }
}

fn with_every_shard(server: &Arc<Server>, work: impl FnOnce(&mut Context)) {
    let (mut client, mut reply) = (Client::internal(), ReplyWriter::default());
    work(&mut Context::new(
        server,
        &mut client,
        &mut reply,
        ShardSet::ALL,
    ));
}
