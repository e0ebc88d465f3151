//! Places: members of a sorted set whose scores are cells of a map.

mod grid;
mod query;
mod search;
mod shape;

use blitzkv_protocol::ReplyWriter;

use super::sorted_sets::zadd;
use crate::collections::SortedSet;
use crate::commands::arguments::is;
use crate::engine::{
    Arguments, CommandError, Context, Flags, KeySearch, KeyUse, Keys, Outcome, Spec,
};
use crate::text::number::parse_f64;
use grid::{LATITUDE_MAX, LONGITUDE_MAX, Point};
use query::Form::{AroundMember, AroundPoint, Search};
use search::search;

const READ_THEN_STORE: &[KeyUse] = &[KeyUse::READ, KeyUse::OW_UPDATE];

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("geoadd", -5, Flags::GROW, Keys::FIRST, geoadd, "Adds places to a sorted set or moves them.")
        .syntax("key [NX|XX] [CH] (longitude latitude member)...").uses(&[KeyUse::RW_UPDATE]),
    Spec::new("geodist", -4, Flags::READONLY, Keys::FIRST, geodist, "Returns the distance between two places.")
        .syntax("key member other [M|KM|FT|MI]"),
    Spec::new("geohash", -2, Flags::READONLY, Keys::FIRST, geohash, "Returns places as geohash strings.")
        .syntax("key [member]..."),
    Spec::new("geopos", -2, Flags::READONLY, Keys::FIRST, geopos, "Returns the longitudes and latitudes of places.")
        .syntax("key [member]..."),
    Spec::new("georadius", -6, Flags::GROW, Keys::Found(KeySearch::GeoRadius { from: 6 }), |cx, it| search(cx, it, AroundPoint, true), "Returns or stores the places within a distance of a point.")
        .syntax("key longitude latitude radius (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE destination|STOREDIST destination]").uses(READ_THEN_STORE),
    Spec::new("georadius_ro", -6, Flags::READONLY, Keys::FIRST, |cx, it| search(cx, it, AroundPoint, false), "Returns the places within a distance of a point.")
        .syntax("key longitude latitude radius (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]"),
    Spec::new("georadiusbymember", -5, Flags::GROW, Keys::Found(KeySearch::GeoRadius { from: 5 }), |cx, it| search(cx, it, AroundMember, true), "Returns or stores the places within a distance of another.")
        .syntax("key member radius (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE destination|STOREDIST destination]").uses(READ_THEN_STORE),
    Spec::new("georadiusbymember_ro", -5, Flags::READONLY, Keys::FIRST, |cx, it| search(cx, it, AroundMember, false), "Returns the places within a distance of another.")
        .syntax("key member radius (M|KM|FT|MI) [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]"),
    Spec::new("geosearch", -7, Flags::READONLY, Keys::FIRST, |cx, it| search(cx, it, Search, false), "Returns the places in a circle, a box or a polygon.")
        .syntax("key ((FROMMEMBER member|FROMLONLAT longitude latitude) (BYRADIUS radius (M|KM|FT|MI)|BYBOX width height (M|KM|FT|MI))|BYPOLYGON vertices longitude latitude longitude latitude (longitude latitude)...) [ASC|DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]"),
    Spec::new("geosearchstore", -8, Flags::GROW, Keys::FIRST_TWO, |cx, it| search(cx, it, Search, true), "Stores the places in a circle, a box or a polygon.")
        .syntax("destination source ((FROMMEMBER member|FROMLONLAT longitude latitude) (BYRADIUS radius (M|KM|FT|MI)|BYBOX width height (M|KM|FT|MI))|BYPOLYGON vertices longitude latitude longitude latitude (longitude latitude)...) [ASC|DESC] [COUNT count [ANY]] [STOREDIST]").uses(&[KeyUse::OW_UPDATE, KeyUse::READ]),
];

fn point(longitude: &[u8], latitude: &[u8]) -> Outcome<Point> {
    let both = parse_f64(longitude).zip(parse_f64(latitude));
    let (longitude, latitude) = both.ok_or(CommandError::NOT_A_FLOAT)?;
    if longitude.abs() > LONGITUDE_MAX || latitude.abs() > LATITUDE_MAX {
        return Err(CommandError::new(format!(
            "ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}"
        )));
    }
    Ok(Point {
        longitude,
        latitude,
    })
}

fn unit_meters(unit: &[u8]) -> Outcome<f64> {
    let mut units = [("m", 1.0), ("km", 1000.0), ("ft", 0.3048), ("mi", 1609.34)].into_iter();
    (units.find_map(|(name, meters)| is(unit, name).then_some(meters))).ok_or(CommandError::fixed(
        "ERR unsupported unit provided. please use M, KM, FT, MI",
    ))
}

fn locate(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::of_score)
}

fn write_distance(reply: &mut ReplyWriter, distance: f64) {
    let scaled = (distance * 1e4).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
}

/// Coordinates have 17 decimals, even as doubles in RESP3.
fn write_point(reply: &mut ReplyWriter, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        let text = text.trim_end_matches('0').trim_end_matches('.');
        if reply.is_resp3() {
            reply
                .buffer_mut()
                .extend([",", text, "\r\n"].concat().bytes());
        } else {
            reply.bulk(text);
        }
    }
}

fn geoadd(cx: &mut Context, arguments: Arguments) -> Outcome {
    let is_option = |word: &&&[u8]| ["nx", "xx", "ch"].iter().any(|name| is(word, name));
    let (options, places) =
        arguments[2..].split_at(arguments[2..].iter().take_while(is_option).count());
    let has = |name| options.iter().any(|word| is(word, name));
    let ((places, []), false) = (places.as_chunks(), has("nx") && has("xx")) else {
        return Err(CommandError::SYNTAX);
    };
    let scores = (places.iter())
        .map(|[longitude, latitude, _]| Ok(point(longitude, latitude)?.score().to_string()))
        .collect::<Outcome<Vec<_>>>()?;
    let mut request = arguments[..2 + options.len()].to_vec();
    for (score, [.., member]) in scores.iter().zip(places) {
        request.extend([score.as_bytes(), member]);
    }
    zadd(cx, &request)
}

fn geodist(cx: &mut Context, arguments: Arguments) -> Outcome {
    let unit_meters = match arguments[4..] {
        [] => 1.0,
        [unit] => unit_meters(unit)?,
        _ => return Err(CommandError::SYNTAX),
    };
    let entry = cx.db.entry(arguments[1]);
    let set = entry.get()?;
    match locate(set, arguments[2]).zip(locate(set, arguments[3])) {
        Some((from, to)) => write_distance(cx.reply, from.meters_to(to) / unit_meters),
        None => cx.reply.null(),
    }
    Ok(())
}

fn geohash(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    let set = entry.get()?;
    cx.reply.array(arguments[2..].len());
    for member in &arguments[2..] {
        cx.reply
            .bulk_or_null(locate(set, member).map(Point::geohash));
    }
    Ok(())
}

fn geopos(cx: &mut Context, arguments: Arguments) -> Outcome {
    let entry = cx.db.entry(arguments[1]);
    let set = entry.get()?;
    cx.reply.array(arguments[2..].len());
    for member in &arguments[2..] {
        match locate(set, member) {
            Some(point) => write_point(cx.reply, point),
            None => cx.reply.null_array(),
        }
    }
    Ok(())
}
