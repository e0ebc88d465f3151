//! Turns a projection into a report.

use super::projection::{Projection, Share};
use super::sample::Sample;
use super::{WORKING_BYTES, disk};
use crate::report::{Estimate, Keyspace, LeftOut, Report, Sizes, Subject};
use crate::store;
use crate::training::Status;

pub(super) fn report(sample: &Sample, projection: &Projection, limit_bytes: Option<u64>) -> Report {
    let total: Share = projection.keyspaces.values().copied().sum();
    let keyspaces = projection.keyspaces.iter().map(|(name, share)| {
        let status = match projection.reasons.get(name) {
            Some(&reason) => reason,
            None if share.compressed_keys > 0.0 => Status::Compressed,
            // The trainer never saw it: it has only large values, or is too rare in the sample.
            None if share.raw_bytes / share.keys < store::Keyspace::MODEL_BYTES_MIN as f64 => {
                Status::SmallKeyspace
            }
            None => Status::Incompressible,
        };
        let sizes = sizes(share, total.present_bytes > 0.0);
        let mut keyspace = Keyspace::new(name.0, &name.1, status, sizes);
        keyspace.describe(projection.models.get(name).map(|model| &**model));
        keyspace
    });
    let left_out = projection.unsupported.iter().map(|(what, keys)| LeftOut {
        what: what.clone(),
        keys: keys.round() as u64,
    });
    let working_bytes = if total.compressed_keys > 0.0 {
        WORKING_BYTES
    } else {
        0.0
    };
    let keyspaces: Vec<_> = keyspaces.collect();
    let sum: Sizes = keyspaces.iter().map(|it| it.sizes).sum();
    let estimate = Estimate {
        bytes: sum.held_bytes().saturating_add(working_bytes as u64),
        working_bytes: working_bytes as u64,
        sampled_keys: (sample.keys.len() + sample.large.len()) as u64,
        source_keys: sample.population,
        left_out: left_out.collect(),
        limit: limit_bytes.map(|bytes| disk::under_limit(total, bytes)),
    };
    Report::new(Subject::Estimate(estimate), keyspaces)
}

fn sizes(share: &Share, knows_present: bool) -> Sizes {
    let whole = |figure: f64| figure.round() as u64;
    Sizes {
        keys: whole(share.keys),
        items: whole(share.keys),
        compressed_items: whole(share.compressed_keys),
        raw_bytes: whole(share.raw_bytes),
        stored_bytes: whole(share.bytes - share.model_bytes),
        model_bytes: whole(share.model_bytes),
        present_bytes: knows_present.then(|| whole(share.present_bytes)),
    }
}
