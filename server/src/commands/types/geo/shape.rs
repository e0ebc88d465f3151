//! What a search covers, and the cells that it must look in. They are the cells that Redis looks in,
//! in its order, since that is the order of an unsorted reply.

use std::f64::consts::PI;

use super::grid::{Area, Cell, EARTH_RADIUS_METERS, LATITUDE_MAX, LEVEL_MAX, LONGITUDE_MAX, Point};

/// Lengths are in meters.
pub enum Outline {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
    Polygon(Vec<Point>),
}

pub struct Shape {
    pub center: Point,
    pub outline: Outline,
}

impl Shape {
    /// Its center is the mean of its vertices in space.
    pub fn polygon(vertices: Vec<Point>) -> Self {
        let mut sum = [0.0; 3];
        for vertex in &vertices {
            let (longitude, latitude) =
                (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            sum[0] += latitude.cos() * longitude.cos();
            sum[1] += latitude.cos() * longitude.sin();
            sum[2] += latitude.sin();
        }
        let [x, y, z] = sum.map(|sum| sum / vertices.len() as f64);
        Self {
            center: Point {
                longitude: degrees(y.atan2(x)),
                latitude: degrees(z.atan2((x * x + y * y).sqrt())),
            },
            outline: Outline::Polygon(vertices),
        }
    }

    /// The distance from the center, if the point is inside.
    pub fn meters_if_inside(&self, point: Point) -> Option<f64> {
        let meters = || self.center.meters_to(point);
        match self.outline {
            Outline::Circle { radius } => Some(meters()).filter(|&meters| meters <= radius),
            Outline::Box { width, height } => {
                let abreast = Point {
                    longitude: self.center.longitude,
                    ..point
                };
                let is_inside = point.meters_along_meridian(self.center) <= height / 2.0
                    && point.meters_to(abreast) <= width / 2.0;
                is_inside.then(meters)
            }
            Outline::Polygon(ref vertices) => encloses(vertices, point).then(meters),
        }
    }

    /// The center's cell and those of its neighbours that the shape may reach.
    pub fn cells(&self) -> Vec<Cell> {
        #[rustfmt::skip]
        const MOVES: [(i32, i32); 9] =
            [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
        let (Area { low, high }, reach) = self.extent();
        let on_map = Point {
            latitude: self.center.latitude.clamp(-LATITUDE_MAX, LATITUDE_MAX),
            ..self.center
        };
        let mut level = level_for(reach, self.center.latitude);
        let neighbour = |east, north| Cell::at(on_map, level).moved(east, north).area();
        let falls_short = neighbour(0, 1).high.latitude < high.latitude
            || neighbour(0, -1).low.latitude > low.latitude
            || neighbour(1, 0).high.longitude < high.longitude
            || neighbour(-1, 0).low.longitude > low.longitude;
        if falls_short && level > 1 {
            level -= 1;
        }
        let middle = Cell::at(on_map, level);
        let own = middle.area();
        let mut cells = Vec::new();
        for (east, north) in MOVES {
            let is_beyond = north < 0 && own.low.latitude < low.latitude
                || north > 0 && own.high.latitude > high.latitude
                || east < 0 && own.low.longitude < low.longitude
                || east > 0 && own.high.longitude > high.longitude;
            let cell = middle.moved(east, north);
            if (level == 1 || !is_beyond) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }

    /// The area around the shape, and the meters from its center to its farthest point.
    fn extent(&self) -> (Area, f64) {
        match self.outline {
            Outline::Circle { radius } => (self.area_within(radius, radius), radius),
            Outline::Box { width, height } => {
                let (across, along) = (width / 2.0, height / 2.0);
                let reach = (across * across + along * along).sqrt();
                (self.area_within(across, along), reach)
            }
            Outline::Polygon(ref vertices) => {
                let corner = |sign: f64, pick: fn(f64, f64) -> f64| Point {
                    longitude: (vertices.iter().map(|it| it.longitude))
                        .fold(sign * LONGITUDE_MAX, pick),
                    latitude: (vertices.iter().map(|it| it.latitude))
                        .fold(sign * LATITUDE_MAX, pick),
                };
                let (low, high) = (corner(1.0, f64::min), corner(-1.0, f64::max));
                let corners = [low.longitude, high.longitude].map(|longitude| {
                    [low.latitude, high.latitude].map(|latitude| Point {
                        longitude,
                        latitude,
                    })
                });
                let meters = corners
                    .as_flattened()
                    .iter()
                    .map(|&it| self.center.meters_to(it));
                (Area { low, high }, meters.fold(0.0, f64::max))
            }
        }
    }

    fn area_within(&self, across_meters: f64, along_meters: f64) -> Area {
        let Point {
            longitude,
            latitude,
        } = self.center;
        let along = degrees(along_meters / EARTH_RADIUS_METERS);
        // A meter is the most degrees on the side towards the pole.
        let poleward = if latitude < 0.0 {
            latitude - along
        } else {
            latitude + along
        };
        let across = degrees(across_meters / EARTH_RADIUS_METERS / poleward.to_radians().cos());
        let corner = |sign: f64| Point {
            longitude: longitude + sign * across,
            latitude: latitude + sign * along,
        };
        Area {
            low: corner(-1.0),
            high: corner(1.0),
        }
    }
}

/// `to_degrees` multiplies, and can differ in the last bit.
fn degrees(radians: f64) -> f64 {
    radians / (PI / 180.0)
}

/// The level at which nine cells should cover `reach` meters around a point.
fn level_for(reach: f64, latitude: f64) -> u32 {
    const HALF_MAP_METERS: f64 = 20_037_726.37;
    let doubled = std::iter::successors(Some(reach), |meters| Some(meters * 2.0));
    let doublings = (doubled.take(2 * LEVEL_MAX as usize))
        .take_while(|&meters| meters < HALF_MAP_METERS)
        .count() as u32;
    // Cells narrow towards the poles.
    let margin = 1 + u32::from(latitude.abs() > 66.0) + u32::from(latitude.abs() > 80.0);
    doublings.saturating_sub(margin).clamp(1, LEVEL_MAX)
}

/// Whether a ray to the east crosses an odd number of edges, drawn straight on the map.
fn encloses(vertices: &[Point], point: Point) -> bool {
    let previous = vertices.last().into_iter().chain(vertices);
    let crossed = vertices.iter().zip(previous).filter(|(from, to)| {
        (from.latitude > point.latitude) != (to.latitude > point.latitude)
            && point.longitude
                < (to.longitude - from.longitude) * (point.latitude - from.latitude)
                    / (to.latitude - from.latitude)
                    + from.longitude
    });
    crossed.count() % 2 == 1
}
