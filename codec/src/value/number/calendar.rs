//! ISO 8601 dates and times as seconds since 1970, in the proleptic Gregorian calendar.

use super::digits;
use crate::output::Output;

pub(crate) const DATE_BYTES: usize = "2000-01-01".len();
pub(crate) const TIME_BYTES: usize = "00:00:00".len();
pub(crate) const DAY_SECONDS: i64 = 86_400;
const ERA_DAYS: u32 = 146_097;
/// 0000-01-01 and 9999-12-31.
const FIRST_DAY: i64 = -719_528;
const LAST_DAY: i64 = 2_932_896;
/// Days from 0000-03-01 to 1970-01-01. Years are counted from March, to put leap days last.
const EPOCH_DAYS: i64 = 719_468;

fn field(text: &[u8]) -> Option<i64> {
    digits::parse(0, text).map(|value| value as i64)
}

/// Days since 1970 of `YYYY-MM-DD`, with `mark` for the hyphens.
pub(super) fn parse_date(text: &[u8], mark: u8) -> Option<i64> {
    if text.len() != DATE_BYTES || text[4] != mark || text[7] != mark {
        return None;
    }
    let (year, month, day) = (field(&text[..4])?, field(&text[5..7])?, field(&text[8..])?);
    let month_days = match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => return None,
    };
    let (year, month) = if month > 2 {
        (year, month - 3)
    } else {
        (year - 1, month + 9)
    };
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    (1..=month_days)
        .contains(&day)
        .then(|| year * 365 + leap_days + (153 * month + 2) / 5 + day - 1 - EPOCH_DAYS)
}

/// Seconds since midnight of `hh:mm:ss`.
pub(super) fn parse_time(text: &[u8]) -> Option<i64> {
    if text.len() != TIME_BYTES || text[2] != b':' || text[5] != b':' {
        return None;
    }
    let (hour, minute, second) = (field(&text[..2])?, field(&text[3..5])?, field(&text[6..])?);
    (hour < 24 && minute < 60 && second < 60).then_some(hour * 3600 + minute * 60 + second)
}

static PAIRS: [[u8; 2]; 100] = {
    let mut pairs = [[0; 2]; 100];
    let mut value = 0;
    while value < 100 {
        pairs[value as usize] = [b'0' + value / 10, b'0' + value % 10];
        value += 1;
    }
    pairs
};

#[inline(always)]
fn pair(value: u32) -> [u8; 2] {
    PAIRS[value as usize]
}

/// Days outside the years 0 to 9999, which only damaged rows hold, are written as the nearest day.
pub(super) fn write_date(days: i64, mark: u8, out: &mut Output) {
    // Counted from the year -400, to stay positive.
    let days = (days.clamp(FIRST_DAY, LAST_DAY) + EPOCH_DAYS + i64::from(ERA_DAYS)) as u32;
    let (century, of_century) = ((4 * days + 3) / ERA_DAYS, ((4 * days + 3) % ERA_DAYS) | 3);
    let (year, of_year) = (100 * century + of_century / 1461, of_century % 1461 / 4);
    let from_march = (5 * of_year + 2) / 153;
    let day = of_year - (153 * from_march + 2) / 5 + 1;
    let (year, month) = if from_march < 10 {
        (year - 400, from_march + 3)
    } else {
        (year - 399, from_march - 9)
    };
    let ([a, b], [c, d], [e, f], [g, h]) =
        (pair(year / 100), pair(year % 100), pair(month), pair(day));
    out.push_block(&[a, b, c, d, mark, e, f, mark, g, h], DATE_BYTES);
}

/// `seconds` are those since midnight.
pub(super) fn write_time(seconds: u32, out: &mut Output) {
    let ([a, b], [c, d], [e, f]) = (
        pair(seconds / 3600),
        pair(seconds / 60 % 60),
        pair(seconds % 60),
    );
    out.push_block(&[a, b, b':', c, d, b':', e, f], TIME_BYTES);
}

#[test]
fn every_day_is_written_as_it_is_read() {
    assert_eq!(parse_date(b"0000-01-01", b'-'), Some(FIRST_DAY));
    assert_eq!(parse_date(b"2000/03/01", b'/'), Some(11_017));
    assert_eq!(parse_date(b"9999-12-31", b'-'), Some(LAST_DAY));
    let mut out = Output::default();
    for day in FIRST_DAY..=LAST_DAY {
        out.reset(0);
        write_date(day, b'-', &mut out);
        assert_eq!(parse_date(out.get(out.since(0)), b'-'), Some(day));
    }
}
