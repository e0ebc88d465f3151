//! ISO 8601 dates and times as seconds since 1970, in the proleptic Gregorian calendar.

use super::digits;
use crate::output::Output;

pub(crate) const DATE_BYTES: usize = "2000-01-01".len();
pub(crate) const TIME_BYTES: usize = "00:00:00".len();
pub(crate) const DAY_SECONDS: i64 = 86_400;
const ERA_DAYS: i64 = 146_097;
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

fn pair(value: i64) -> [u8; 2] {
    let value = value.rem_euclid(100) as u8;
    [b'0' + value / 10, b'0' + value % 10]
}

pub(super) fn write_date(days: i64, mark: u8, out: &mut Output) {
    let days = i64::from(days as i32) + EPOCH_DAYS;
    let (era, of_era) = (days.div_euclid(ERA_DAYS), days.rem_euclid(ERA_DAYS) as u32);
    let year = (of_era - of_era / 1460 + of_era / 36_524 - of_era / 146_096) / 365;
    let of_year = of_era - (365 * year + year / 4 - year / 100);
    let from_march = (5 * of_year + 2) / 153;
    let day = of_year - (153 * from_march + 2) / 5 + 1;
    let year = era * 400 + i64::from(year + u32::from(from_march >= 10));
    let ([a, b], [c, d]) = (pair(year / 100), pair(year));
    let ([e, f], [g, h]) = (pair(((from_march + 2) % 12 + 1).into()), pair(day.into()));
    out.push_block(&[a, b, c, d, mark, e, f, mark, g, h], DATE_BYTES);
}

pub(super) fn write_time(seconds: i64, out: &mut Output) {
    let ([a, b], [c, d], [e, f]) = (
        pair(seconds / 3600),
        pair(seconds / 60 % 60),
        pair(seconds % 60),
    );
    out.push_block(&[a, b, b':', c, d, b':', e, f], TIME_BYTES);
}
