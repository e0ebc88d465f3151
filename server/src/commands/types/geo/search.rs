//! Finding the places in a shape.

use std::ops::Range;

use blitzkv_protocol::{DoubleText, ReplyWriter};

use super::grid::Point;
use super::query::{Form, Query};
use super::shape::{Outline, Shape};
use super::{write_distance, write_point};
use crate::collections::{Boundary, End, SortedSet};
use crate::commands::arguments::check_allocation;
use crate::commands::types::shared::partial_sort::sort_part;
use crate::commands::types::shared::store;
use crate::engine::{Arguments, CommandError, Context, Outcome};

/// Every candidate is tested against every edge, so the product is bounded for large polygons.
const EDGE_TESTS_MAX: usize = 1 << 30;
const FEW_VERTICES: usize = 64;

/// Members are looked up by rank once the order is known, so that a search copies none in vain.
struct Found {
    rank: usize,
    meters: f64,
}

pub fn search(cx: &mut Context, arguments: Arguments, form: Form, may_store: bool) -> Outcome {
    let source = arguments[1 + usize::from(form == Form::Search && may_store)];
    let (entry, empty) = (cx.db.entry(source), SortedSet::default());
    let set = entry.get()?;
    let (query, shape) = Query::parse(arguments, form, may_store, set)?;
    let set = set.unwrap_or(&empty);
    let mut places = find(set, &shape, query.count.filter(|_| query.takes_any))?;
    let count = query.count.unwrap_or(usize::MAX).min(places.len());
    if let Some(from) = query.sorted_from {
        sort_part(&mut places, 0..count, &|left, right| match from {
            End::Front => left.meters.total_cmp(&right.meters),
            End::Back => right.meters.total_cmp(&left.meters),
        });
    }
    places.truncate(count);
    let Some(destination) = query.destination else {
        write_places(cx.reply, set, &query, &places);
        return Ok(());
    };

    check_allocation(set.memory_bytes() / set.len().max(1) * count)?;
    let result = places.iter().map(|place| match set.get_at(place.rank) {
        (member, _) if query.stores_distance => (member, place.meters / query.unit_meters),
        entry => entry,
    });
    let result: SortedSet = result.collect();
    // Only Valkey 9 knows polygons, so replicas get the result.
    if matches!(shape.outline, Outline::Polygon(_)) && cx.server.journal.is_active() {
        cx.journal_as(&[b"DEL", destination]);
        for (member, score) in result.iter() {
            let score = DoubleText::new(score);
            cx.journal_as(&[b"ZADD", destination, score.as_bytes(), &member]);
        }
    }
    let event = match form {
        Form::Search => "geosearchstore",
        _ => "georadiusstore",
    };
    store(cx, destination, event, result, count);
    Ok(())
}

fn find(set: &SortedSet, shape: &Shape, limit: Option<usize>) -> Outcome<Vec<Found>> {
    let rank_at = |score| set.rank_at(Boundary::BeforeScore(score));
    let cells = shape.cells().into_iter().map(|cell| cell.scores());
    let stretches: Vec<Range<usize>> = cells.map(|it| rank_at(it.start)..rank_at(it.end)).collect();
    let candidates: usize = stretches.iter().map(Range::len).sum();
    if let Outline::Polygon(vertices) = &shape.outline
        && vertices.len() > FEW_VERTICES
        && vertices.len().saturating_mul(candidates) > EDGE_TESTS_MAX
    {
        return Err(CommandError::fixed(
            "ERR the polygon has too many vertices for the number of places near it",
        ));
    }
    let entries = (stretches.into_iter()).flat_map(|ranks| ranks.clone().zip(set.range(ranks)));
    let inside = entries.filter_map(|(rank, (_, score))| {
        let meters = shape.meters_if_inside(Point::of_score(score))?;
        Some(Found { rank, meters })
    });
    let mut places = Vec::new();
    for place in inside.take(limit.unwrap_or(usize::MAX)) {
        if places.len() == places.capacity() {
            check_allocation(2 * size_of_val(&places[..]))?;
        }
        places.push(place);
    }
    Ok(places)
}

fn write_places(reply: &mut ReplyWriter, set: &SortedSet, query: &Query, places: &[Found]) {
    let extras = [query.with_distance, query.with_score, query.with_point];
    let extras = extras.into_iter().filter(|&is_wanted| is_wanted).count();
    reply.array(places.len());
    for place in places {
        let (member, score) = set.get_at(place.rank);
        if extras > 0 {
            reply.array(1 + extras);
        }
        reply.bulk(&*member);
        if query.with_distance {
            write_distance(reply, place.meters / query.unit_meters);
        }
        if query.with_score {
            reply.integer(score as i64);
        }
        if query.with_point {
            write_point(reply, Point::of_score(score));
        }
    }
}
