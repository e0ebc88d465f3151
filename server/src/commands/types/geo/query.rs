//! The arguments of a search. Mistakes are found in the order in which Valkey finds them.

use super::grid::Point;
use super::shape::{Outline, Shape};
use super::{locate, point, unit_meters};
use crate::collections::{End, SortedSet};
use crate::commands::arguments::{integer, is};
use crate::engine::{Arguments, CommandError, Outcome};
use crate::text::number::{parse_f64, parse_i64};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    AroundPoint,
    AroundMember,
    Search,
}

#[derive(Default)]
pub struct Query<'a> {
    pub with_distance: bool,
    pub with_score: bool,
    pub with_point: bool,
    /// The nearest are at the front.
    pub sorted_from: Option<End>,
    pub count: Option<usize>,
    /// Stops looking once it has `count` places.
    pub takes_any: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distance: bool,
    pub unit_meters: f64,
    center: Option<(Form, Point)>,
    outline: Option<Outline>,
}

impl<'a> Query<'a> {
    /// The shape means nothing if there is no `set`.
    pub fn parse(
        arguments: Arguments<'a>,
        form: Form,
        may_store: bool,
        set: Option<&SortedSet>,
    ) -> Outcome<(Self, Shape)> {
        let mut query = Self::default();
        let mut options = match (form, arguments) {
            (Form::AroundPoint, [_, _, longitude, latitude, radius, unit, options @ ..]) => {
                query.center = Some((form, point(longitude, latitude)?));
                query.set_circle(radius, unit)?;
                options
            }
            (Form::AroundMember, [_, _, member, radius, unit, options @ ..]) => {
                query.center = Some((form, center_on(set, member)?));
                match set {
                    Some(_) => query.set_circle(radius, unit)?,
                    None => query.outline = Some(Outline::Circle { radius: 0.0 }),
                }
                options
            }
            _ if may_store => {
                query.destination = Some(arguments[1]);
                &arguments[3..]
            }
            _ => &arguments[2..],
        };
        while let [option, rest @ ..] = options {
            let taken = match query.option(option, rest, form, may_store)? {
                Some(taken) => taken,
                None if form == Form::Search => query.shape_option(option, rest, set)?,
                None => return Err(CommandError::SYNTAX),
            };
            options = &rest[taken..];
        }
        let shape = query.finish(arguments[0], form)?;
        Ok((query, shape))
    }

    /// Gives the number of words that the option takes, if it is one that every search has.
    fn option(
        &mut self,
        option: &[u8],
        rest: Arguments<'a>,
        form: Form,
        may_store: bool,
    ) -> Outcome<Option<usize>> {
        let names_destination = may_store && form != Form::Search;
        match rest {
            _ if is(option, "withdist") => self.with_distance = true,
            _ if is(option, "withhash") => self.with_score = true,
            _ if is(option, "withcoord") => self.with_point = true,
            _ if is(option, "any") => self.takes_any = true,
            _ if is(option, "asc") => self.sorted_from = Some(End::Front),
            _ if is(option, "desc") => self.sorted_from = Some(End::Back),
            [count, ..] if is(option, "count") => {
                let count = usize::try_from(integer(count)?).ok().filter(|&it| it > 0);
                self.count = Some(count.ok_or(CommandError::fixed("ERR COUNT must be > 0"))?);
                return Ok(Some(1));
            }
            [key, ..] if names_destination && (is(option, "store") || is(option, "storedist")) => {
                (self.destination, self.stores_distance) = (Some(*key), is(option, "storedist"));
                return Ok(Some(1));
            }
            _ if may_store && form == Form::Search && is(option, "storedist") => {
                self.stores_distance = true;
            }
            _ => return Ok(None),
        }
        Ok(Some(0))
    }

    /// An option may be repeated, but not mixed with its rivals.
    fn shape_option(
        &mut self,
        option: &[u8],
        rest: Arguments,
        set: Option<&SortedSet>,
    ) -> Outcome<usize> {
        let is_circle = matches!(self.outline, Some(Outline::Circle { .. }));
        let is_box = matches!(self.outline, Some(Outline::Box { .. }));
        let is_polygon = matches!(self.outline, Some(Outline::Polygon(_)));
        let may_center = |form| !is_polygon && self.center.is_none_or(|(given, _)| given == form);
        match rest {
            [member, ..] if is(option, "frommember") && may_center(Form::AroundMember) => {
                self.center = Some((Form::AroundMember, center_on(set, member)?));
                Ok(1)
            }
            [longitude, latitude, ..]
                if is(option, "fromlonlat") && may_center(Form::AroundPoint) =>
            {
                self.center = Some((Form::AroundPoint, point(longitude, latitude)?));
                Ok(2)
            }
            [radius, unit, ..] if is(option, "byradius") && !is_box && !is_polygon => {
                self.set_circle(radius, unit).map(|()| 2)
            }
            [width, height, unit, ..] if is(option, "bybox") && !is_circle && !is_polygon => {
                self.set_box(width, height, unit).map(|()| 3)
            }
            [count, words @ ..]
                if is(option, "bypolygon")
                    && !words.is_empty()
                    && !(is_circle || is_box || self.center.is_some()) =>
            {
                self.set_polygon(count, words).map(|count| 1 + 2 * count)
            }
            _ => Err(CommandError::SYNTAX),
        }
    }

    fn set_circle(&mut self, radius: &[u8], unit: &[u8]) -> Outcome {
        let radius = parse_f64(radius).ok_or(CommandError::fixed("ERR need numeric radius"))?;
        if radius < 0.0 {
            return Err(CommandError::fixed("ERR radius cannot be negative"));
        }
        self.unit_meters = unit_meters(unit)?;
        self.outline = Some(Outline::Circle {
            radius: radius * self.unit_meters,
        });
        Ok(())
    }

    fn set_box(&mut self, width: &[u8], height: &[u8], unit: &[u8]) -> Outcome {
        let width = parse_f64(width).ok_or(CommandError::fixed("ERR need numeric width"))?;
        let height = parse_f64(height).ok_or(CommandError::fixed("ERR need numeric height"))?;
        if width < 0.0 || height < 0.0 {
            return Err(CommandError::fixed(
                "ERR height or width cannot be negative",
            ));
        }
        self.unit_meters = unit_meters(unit)?;
        self.outline = Some(Outline::Box {
            width: width * self.unit_meters,
            height: height * self.unit_meters,
        });
        Ok(())
    }

    /// Gives the number of vertices.
    fn set_polygon(&mut self, count: &[u8], words: Arguments) -> Outcome<usize> {
        let count = parse_i64(count).and_then(|count| i32::try_from(count).ok());
        let count = count.ok_or(CommandError::fixed("ERR invalid number of vertices"))?;
        let pairs = (count >= 3).then(|| words.as_chunks().0.get(..count as usize));
        let pairs = pairs.flatten().ok_or(CommandError::fixed(
            "ERR GEOSEARCH BYPOLYGON must have at least 3 vertices",
        ))?;
        let vertices = pairs
            .iter()
            .map(|[longitude, latitude]| point(longitude, latitude));
        self.outline = Some(Outline::Polygon(vertices.collect::<Outcome<_>>()?));
        self.unit_meters = 1.0;
        Ok(pairs.len())
    }

    fn finish(&mut self, command: &[u8], form: Form) -> Outcome<Shape> {
        if self.destination.is_some() && (self.with_distance || self.with_score || self.with_point)
        {
            let culprit = match form {
                Form::Search => "GEOSEARCHSTORE",
                _ => "STORE option in GEORADIUS",
            };
            return Err(CommandError::new(format!(
                "ERR {culprit} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )));
        }
        let lacks = |choices| {
            let text = format!("ERR exactly one of {choices} can be specified for ");
            Err(CommandError::quoting(&text, command, ""))
        };
        let shape = match (self.center, self.outline.take()) {
            (_, Some(Outline::Polygon(vertices))) => Shape::polygon(vertices),
            (None, _) => return lacks("FROMMEMBER or FROMLONLAT"),
            (_, None) => return lacks("BYRADIUS, BYBOX and BYPOLYGON"),
            (Some((_, center)), Some(outline)) => Shape { center, outline },
        };
        match (self.count, self.takes_any) {
            (None, true) => {
                return Err(CommandError::fixed(
                    "ERR the ANY argument requires COUNT argument",
                ));
            }
            (Some(_), false) => _ = self.sorted_from.get_or_insert(End::Front),
            _ => {}
        }
        Ok(shape)
    }
}

fn center_on(set: Option<&SortedSet>, member: &[u8]) -> Outcome<Point> {
    match set {
        Some(_) => locate(set, member)
            .ok_or_else(|| CommandError::quoting("ERR member ", member, " does not exist")),
        None => Ok(Point::default()),
    }
}
