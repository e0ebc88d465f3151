//! The fields of `INFO` about limits and how near they are.

use super::Report;
use crate::engine::Context;
use crate::store::StoreTotals;

pub fn clients(cx: &Context, _: &StoreTotals, report: &mut Report) {
    report.field("maxclients", cx.server.config.load().maxclients);
}

pub fn memory(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    report.field("mem_clients_normal", cx.server.clients.buffer_bytes());
    report.field(
        "mem_replication_backlog",
        cx.server.replication.memory_bytes(),
    );
    report.field("mem_patches", totals.patch_bytes);
    report.field("mem_withheld", cx.server.maxmemory.withheld_bytes());
}
