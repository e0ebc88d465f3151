//! Places, and the grid that turns them into scores. The arithmetic is in Redis's order, so that
//! every digit agrees.

use std::ops::Range;

pub const LONGITUDE_MAX: f64 = 180.0;
/// Where the Web Mercator map ends.
pub const LATITUDE_MAX: f64 = 85.051_128_78;
pub const EARTH_RADIUS_METERS: f64 = 6_372_797.560_856;
/// A score is a cell of the grid that halves each axis this often.
pub const LEVEL_MAX: u32 = 26;

/// In degrees.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    /// The middle of the score's cell. Any score gives some point, the one that Redis on x86-64 does.
    pub fn of_score(score: f64) -> Self {
        let bits = match score {
            ..0.0 => score as i64 as u64,
            _ if score >= u64::MAX as f64 => 0,
            _ => score as u64,
        };
        let cell = Cell {
            column: even_bits(bits >> 1),
            row: even_bits(bits),
            level: LEVEL_MAX,
        };
        let Area { low, high } = cell.area();
        let middle = |low: f64, high: f64, max: f64| ((low + high) / 2.0).clamp(-max, max);
        Self {
            longitude: middle(low.longitude, high.longitude, LONGITUDE_MAX),
            latitude: middle(low.latitude, high.latitude, LATITUDE_MAX),
        }
    }

    pub fn score(self) -> u64 {
        Cell::at(self, LEVEL_MAX).bits()
    }

    /// The standard geohash, whose grid reaches the poles. Its last letter carries nothing.
    pub fn geohash(self) -> [u8; 11] {
        const LETTERS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let row = slot(self.latitude, 90.0, LEVEL_MAX);
        let bits = Cell {
            row,
            ..Cell::at(self, LEVEL_MAX)
        }
        .bits();
        std::array::from_fn(|nth| match 47usize.checked_sub(5 * nth) {
            Some(shift) => LETTERS[(bits >> shift) as usize % 32],
            None => LETTERS[0],
        })
    }

    /// Along a great circle, by the haversine formula.
    pub fn meters_to(self, other: Self) -> f64 {
        let half_sine = |from: f64, to: f64| ((to.to_radians() - from.to_radians()) / 2.0).sin();
        let across = half_sine(self.longitude, other.longitude);
        if across == 0.0 {
            return self.meters_along_meridian(other);
        }
        let along = half_sine(self.latitude, other.latitude);
        let cosines = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let haversine = along * along + cosines * across * across;
        2.0 * EARTH_RADIUS_METERS * haversine.sqrt().min(1.0).asin()
    }

    pub fn meters_along_meridian(self, other: Self) -> f64 {
        EARTH_RADIUS_METERS * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }
}

/// By its south-western and north-eastern corners.
#[derive(Clone, Copy)]
pub struct Area {
    pub low: Point,
    pub high: Point,
}

/// One of the 2^`level` by 2^`level` cells of the map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    column: u32,
    row: u32,
    level: u32,
}

impl Cell {
    pub fn at(point: Point, level: u32) -> Self {
        Self {
            column: slot(point.longitude, LONGITUDE_MAX, level),
            row: slot(point.latitude, LATITUDE_MAX, level),
            level,
        }
    }

    /// Both axes wrap around.
    pub fn moved(self, east: i32, north: i32) -> Self {
        let step = |slot: u32, by| match by {
            0 => slot,
            _ => slot.wrapping_add_signed(by) % (1 << self.level),
        };
        Self {
            column: step(self.column, east),
            row: step(self.row, north),
            level: self.level,
        }
    }

    pub fn area(self) -> Area {
        let edge = |slot: u32, max: f64| {
            -max + f64::from(slot) / f64::from(1u32 << self.level) * (2.0 * max)
        };
        let corner = |beyond| Point {
            longitude: edge(self.column.wrapping_add(beyond), LONGITUDE_MAX),
            latitude: edge(self.row.wrapping_add(beyond), LATITUDE_MAX),
        };
        Area {
            low: corner(0),
            high: corner(1),
        }
    }

    pub fn scores(self) -> Range<f64> {
        let score = |bits: u64| (bits << (2 * (LEVEL_MAX - self.level))) as f64;
        score(self.bits())..score(self.bits() + 1)
    }

    fn bits(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }
}

fn slot(degrees: f64, max: f64, level: u32) -> u32 {
    ((degrees + max) / (2.0 * max) * f64::from(1u32 << level)) as u32
}

/// `MASKS[n]` keeps groups of 2^n bits, with as many zeros between them.
const MASKS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Puts a zero above each bit.
fn spread(slot: u32) -> u64 {
    (0..5)
        .rev()
        .fold(slot.into(), |bits, n| (bits | bits << (1 << n)) & MASKS[n])
}

fn even_bits(bits: u64) -> u32 {
    (0..5).fold(bits & MASKS[0], |bits, n| {
        (bits | bits >> (1 << n)) & MASKS[n + 1]
    }) as u32
}
