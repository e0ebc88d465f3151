//! The state of replication as `ROLE` and `INFO` give it. Sentinel reads `INFO` by these names and
//! in this order.

use blitzkv_protocol::ReplyWriter;

use super::replicas::{Replica, Stage};
use super::upstream::Upstream;
use super::{ID_BYTES, LinkStatus, Replication};
use crate::config::Config;
use crate::engine::Server;

type Fields = Vec<(String, String)>;

fn add(fields: &mut Fields, name: &str, value: impl ToString) {
    fields.push((name.into(), value.to_string()));
}

impl Replica {
    pub(super) fn host(&self) -> &str {
        let address = &self.handle.address;
        let host = address
            .rsplit_once(':')
            .map_or(&address[..], |(host, _)| host);
        self.handshake
            .host
            .as_deref()
            .unwrap_or(host.trim_matches(['[', ']']))
    }

    fn summary(&self) -> String {
        let state = match self.stage {
            Stage::AwaitingSnapshot => "wait_bgsave",
            Stage::ReceivingSnapshot => "send_bulk",
            Stage::AwaitingAck | Stage::Online => "online",
        };
        format!(
            "ip={},port={},state={state},offset={},lag={},type=replica",
            self.host(),
            self.handshake.port,
            self.acknowledged.unwrap_or(0),
            self.heard_at.elapsed().as_secs(),
        )
    }
}

impl Upstream {
    fn describe(&self, fields: &mut Fields, offset: u64, unfit: Option<&str>, config: &Config) {
        let is_up = self.status == LinkStatus::Up;
        let seconds_since = |time: Option<std::time::Instant>| {
            time.map_or(-1, |time| time.elapsed().as_secs() as i64)
        };
        let is_syncing = matches!(self.status, LinkStatus::Receiving | LinkStatus::Loading);
        add(fields, "master_host", &self.primary.host);
        add(fields, "master_port", self.primary.port);
        add(
            fields,
            "master_link_status",
            if is_up { "up" } else { "down" },
        );
        add(
            fields,
            "master_last_io_seconds_ago",
            seconds_since(is_up.then_some(self.heard_at)),
        );
        add(fields, "master_sync_in_progress", u8::from(is_syncing));
        let unapplied_bytes = if is_up { self.read_bytes } else { 0 };
        add(fields, "slave_read_repl_offset", offset + unapplied_bytes);
        add(fields, "slave_repl_offset", offset);
        if is_syncing {
            self.describe_copy(fields);
        }
        if !is_up {
            add(
                fields,
                "master_link_down_since_seconds",
                seconds_since(self.down_since),
            );
        }
        if let Some(error) = &self.last_error {
            add(fields, "master_link_last_error", error);
        }
        add(fields, "replica_data_status", unfit.unwrap_or("ok"));
        // Sentinel never promotes a replica of priority 0.
        let priority = unfit.map_or(config.replica_priority, |_| 0);
        add(fields, "slave_priority", priority);
        add(
            fields,
            "slave_read_only",
            u8::from(config.replica_read_only),
        );
        add(
            fields,
            "replica_announced",
            u8::from(config.replica_announced),
        );
    }

    /// A copy that ends with a mark has no known length, and shows a total of 0.
    fn describe_copy(&self, fields: &mut Fields) {
        let total = self.copy_bytes.unwrap_or(0);
        let read = self.read_bytes.min(self.copy_bytes.unwrap_or(u64::MAX));
        let percent = 100.0 * read.min(total) as f64 / total.max(1) as f64;
        add(fields, "master_sync_total_bytes", total);
        add(fields, "master_sync_read_bytes", read);
        add(fields, "master_sync_left_bytes", total.saturating_sub(read));
        add(fields, "master_sync_perc", format!("{percent:.2}"));
        let silence = self.heard_at.elapsed().as_secs();
        add(fields, "master_sync_last_io_seconds_ago", silence);
    }
}

impl Replication {
    pub fn write_role(&self, reply: &mut ReplyWriter) {
        let state = self.state.lock();
        let offset = state.history.offset() as i64;
        if let Some(upstream) = &state.upstream {
            reply.array(5);
            reply.bulk("slave");
            reply.bulk(&upstream.primary.host);
            reply.integer(upstream.primary.port.into());
            reply.bulk(match upstream.status {
                LinkStatus::Down => "connect",
                LinkStatus::Connecting => "connecting",
                LinkStatus::Receiving | LinkStatus::Loading => "sync",
                LinkStatus::Up => "connected",
            });
            return reply.integer(if upstream.status == LinkStatus::Up {
                offset
            } else {
                -1
            });
        }
        reply.array(3);
        reply.bulk("master");
        reply.integer(offset);
        let online = || {
            state
                .replicas
                .iter()
                .filter(|replica| replica.stage == Stage::Online)
        };
        reply.array(online().count());
        for replica in online() {
            reply.array(3);
            reply.bulk(replica.host());
            reply.bulk_integer(replica.handshake.port);
            reply.bulk_integer(replica.acknowledged.unwrap_or(0));
        }
    }

    /// The section `INFO replication`. There, the first byte of a stream has the number 1.
    pub fn info(&self, server: &Server, has_keys: bool) -> Fields {
        let state = self.state.lock();
        let (history, mut fields) = (&state.history, Fields::new());
        add(
            &mut fields,
            "role",
            if state.upstream.is_some() {
                "slave"
            } else {
                "master"
            },
        );
        if let Some(upstream) = &state.upstream {
            let unfit = state.unfitness(server, has_keys);
            upstream.describe(&mut fields, history.offset(), unfit, &server.config.load());
        }
        // Sentinel would try to watch a client that only fetches a snapshot.
        let listed = || {
            state
                .replicas
                .iter()
                .filter(|replica| !replica.handshake.wants_only_snapshot)
        };
        add(&mut fields, "connected_slaves", listed().count());
        if let Some(count) = state.count_good() {
            add(&mut fields, "min_slaves_good_slaves", count);
        }
        for (number, replica) in listed().enumerate() {
            add(&mut fields, &format!("slave{number}"), replica.summary());
        }
        let (previous_id, previous_end) = match &history.previous {
            Some((id, end)) => (id.clone(), *end as i64 + 1),
            None => ("0".repeat(ID_BYTES), -1),
        };
        let start = history.backlog.start();
        add(&mut fields, "master_failover_state", state.failover_state());
        add(&mut fields, "master_replid", &history.id);
        add(&mut fields, "master_replid2", previous_id);
        add(&mut fields, "master_repl_offset", history.offset());
        add(&mut fields, "second_repl_offset", previous_end);
        add(
            &mut fields,
            "repl_backlog_active",
            u8::from(history.is_recording),
        );
        add(&mut fields, "repl_backlog_size", state.backlog_bytes);
        add(
            &mut fields,
            "repl_backlog_first_byte_offset",
            start + u64::from(history.is_recording),
        );
        add(
            &mut fields,
            "repl_backlog_histlen",
            history.offset() - start,
        );
        fields
    }
}
