//! The options of `SET` and its relatives.

use crate::commands::arguments::{Options, integer, is};
use crate::commands::types::keys::expiry::{
    MILLISECONDS, SECONDS, TimeForm, UNIX_MILLISECONDS, UNIX_SECONDS, invalid_expire_time,
};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::store::Ttl;

const TIME_OPTIONS: [(&str, TimeForm); 4] = [
    ("ex", SECONDS),
    ("px", MILLISECONDS),
    ("exat", UNIX_SECONDS),
    ("pxat", UNIX_MILLISECONDS),
];

/// What must be true of a key or field for it to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Requirement<'a> {
    Missing,
    Present,
    Equal(&'a [u8]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime<'a> {
    Keep,
    Persist,
    /// The amount is still text, because commands differ in when they judge it.
    Timed(TimeForm, &'a [u8]),
}

#[derive(Default)]
pub struct WriteOptions<'a> {
    pub key: Option<Requirement<'a>>,
    pub fields: Option<Requirement<'a>>,
    pub lifetime: Option<Lifetime<'a>>,
    pub returns_old: bool,
}

impl<'a> WriteOptions<'a> {
    /// Reads the four time options and those named in `allowed`. An option may be repeated, but
    /// not joined by a rival.
    #[inline]
    pub fn parse(words: Arguments<'a>, allowed: &[&str]) -> Outcome<Self> {
        let (mut it, mut words) = (Self::default(), Options(words));
        while let Some(word) = words.next() {
            if let Some(&(_, form)) = TIME_OPTIONS.iter().find(|(name, _)| is(word, name)) {
                it.lifetime
                    .take_if(|old| matches!(old, Lifetime::Timed(same, _) if *same == form));
                choose(&mut it.lifetime, Lifetime::Timed(form, words.value()?))?;
                continue;
            }
            match allowed.iter().copied().find(|name| is(word, name)) {
                Some("nx") => choose(&mut it.key, Requirement::Missing)?,
                Some("xx") => choose(&mut it.key, Requirement::Present)?,
                Some("ifeq") if it.key.is_none() => {
                    it.key = Some(Requirement::Equal(words.value()?))
                }
                Some("fnx") => choose(&mut it.fields, Requirement::Missing)?,
                Some("fxx") => choose(&mut it.fields, Requirement::Present)?,
                Some("keepttl") => choose(&mut it.lifetime, Lifetime::Keep)?,
                Some("persist") => choose(&mut it.lifetime, Lifetime::Persist)?,
                Some("get") => it.returns_old = true,
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(it)
    }
}

impl Requirement<'_> {
    /// Judges by existence alone; the caller compares a value.
    pub fn admits(self, exists: bool) -> bool {
        exists != (self == Self::Missing)
    }
}

impl Lifetime<'_> {
    /// `least` is the smallest valid amount of time: 1 for keys and 0 for hash fields.
    pub fn resolve(self, cx: &Context, command: &[u8], least: i64) -> Outcome<Ttl> {
        Ok(match self {
            Self::Keep => Ttl::Keep,
            Self::Persist => Ttl::Set(None),
            Self::Timed(form, amount) => {
                Ttl::Set(Some(deadline_ms(cx, command, form, amount, least)?))
            }
        })
    }
}

/// Milliseconds since 1970, for an `amount` that must be `least` or more.
pub fn deadline_ms(
    cx: &Context,
    command: &[u8],
    form: TimeForm,
    amount: &[u8],
    least: i64,
) -> Outcome<u64> {
    let amount = Some(integer(amount)?).filter(|&amount| amount >= least);
    let deadline_ms = amount.and_then(|amount| form.to_unix_ms(amount, cx.now_ms()));
    Ok(deadline_ms.ok_or_else(|| invalid_expire_time(command))? as u64)
}

fn choose<T: PartialEq + Copy>(choice: &mut Option<T>, new: T) -> Outcome {
    match choice.replace(new) {
        Some(rival) if rival != new => Err(CommandError::SYNTAX),
        _ => Ok(()),
    }
}
