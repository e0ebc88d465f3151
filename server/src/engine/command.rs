//! How a command is declared. Dispatch, locking, ACLs, `COMMAND` and the manual all read this.

use super::{Categories, Context, KeySearch, KeyUse, Outcome};
use crate::text::number::parse_i64;

/// A request: the command's name, then its arguments.
pub type Arguments<'a> = &'a [&'a [u8]];

bitflags::bitflags! {
    /// Redis's command flags, and some of ours.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u64 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// May use more memory, so it is refused when memory is full.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while data is being loaded.
        const LOADING = 1 << 7;
        /// Allowed on a replica that has lost its primary.
        const STALE = 1 << 8;
        const FAST = 1 << 9;
        const NO_AUTH = 1 << 10;
        /// Refused inside a transaction.
        const NO_MULTI = 1 << 11;
        /// Allowed while a slow script runs. Such a command must lock no shard.
        const ALLOW_BUSY = 1 << 12;
        /// Not a write, but it may add to the journal.
        const MAY_REPLICATE = 1 << 13;
        /// Runs at once inside a transaction.
        const NOT_QUEUED = 1 << 16;
        const STARTS_TRANSACTION = 1 << 17;
        /// Runs the queued commands, and so has their flags and needs their shards.
        const RUNS_TRANSACTION = 1 << 18;
        /// Runs a script, whose commands report their own keys.
        const RUNS_SCRIPT = 1 << 19;
        /// Allowed on a RESP2 connection that is subscribed.
        const ALLOW_SUBSCRIBED = 1 << 20;
        /// Its replies are messages, which `CLIENT REPLY` does not silence.
        const REPLIES_WITH_MESSAGES = 1 << 21;
        /// Decides for itself whether it is answered while replies are off.
        const SETS_REPLY_MODE = 1 << 22;
        /// Turns replies on again.
        const RESETS_CLIENT = 1 << 23;
        /// Does not count as the next command for `CLIENT CACHING`.
        const KEEPS_CACHING = 1 << 24;
        /// Not a write, but replayed from the append-only file.
        const REPLAYED = 1 << 25;
        /// Counts as a use of its keys even under `CLIENT NO-TOUCH`.
        const TOUCHES = 1 << 26;
        /// May write to another database than the client's.
        const OTHER_DATABASE = 1 << 27;
        /// Needs the value of the field that is named after its key, so that is read ahead.
        const READS_FIELD = 1 << 29;
        /// Needs every value of its key's row, if only for their lengths, so they are read ahead.
        const READS_ROW = 1 << 30;
        /// Runs with every shard locked, whatever its keys.
        const ALL_SHARDS = 1 << 31;
        /// Outside a transaction or script it begins with only the shard of its cursor.
        const WALKS_SHARDS = 1 << 40;
    }
}

impl Flags {
    /// Those that `COMMAND INFO` shows.
    pub const LISTED: Self = Self::from_bits_truncate(Self::MAY_REPLICATE.bits() - 1);
    pub const READ_FAST: Self = Self::READONLY.union(Self::FAST);
    pub const WRITE_FAST: Self = Self::WRITE.union(Self::FAST);
    /// A write that may use more memory.
    pub const GROW: Self = Self::WRITE.union(Self::DENYOOM);
    pub const GROW_FAST: Self = Self::GROW.union(Self::FAST);
    /// Allowed whatever the state of the data.
    pub const ANY_TIME: Self = Self::LOADING.union(Self::STALE);
}

/// Where a command's keys are among its arguments. The command's name is at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    None,
    /// A negative `last` counts from the end: -1 is the last argument.
    Range {
        first: usize,
        last: isize,
        step: usize,
    },
    /// The argument at `count_at` says how many keys follow it, `step` words apart. With
    /// `destination`, argument 1 is a key too.
    Counted {
        count_at: usize,
        destination: bool,
        step: usize,
    },
    Found(KeySearch),
}

impl Keys {
    pub const FIRST: Self = Self::between(1, 1);
    pub const FIRST_TWO: Self = Self::between(1, 2);
    pub const ALL: Self = Self::between(1, -1);

    pub const fn between(first: usize, last: isize) -> Self {
        Self::Range {
            first,
            last,
            step: 1,
        }
    }

    pub const fn counted_at(count_at: usize) -> Self {
        Self::Counted {
            count_at,
            destination: false,
            step: 1,
        }
    }

    /// Whether a count of keys is not a positive number, or is more than the request has.
    pub fn is_miscounted(self, arguments: Arguments) -> bool {
        let Self::Counted {
            count_at,
            destination,
            ..
        } = self
        else {
            return false;
        };
        let found = self.positions(arguments).count() - usize::from(destination);
        found == 0 || parse_i64(arguments[count_at]) != Some(found as i64)
    }

    /// The positions of the keys. A wrong count gives fewer, and the handler then refuses it.
    #[inline]
    pub fn positions(self, arguments: Arguments) -> impl Iterator<Item = usize> {
        let (destination, first, end, step) = match self {
            Self::None => (false, 0, 0, 1),
            Self::Range {
                first,
                last: last @ 0..,
                step,
            } => (false, first, last as usize + 1, step),
            Self::Range { first, last, step } => (
                false,
                first,
                arguments.len().saturating_add_signed(last + 1),
                step,
            ),
            Self::Counted {
                count_at,
                destination,
                step,
            } => {
                let count = arguments
                    .get(count_at)
                    .and_then(|text| usize::try_from(parse_i64(text)?).ok());
                (
                    destination,
                    count_at + 1,
                    count
                        .unwrap_or(0)
                        .saturating_mul(step)
                        .saturating_add(count_at + 1),
                    step,
                )
            }
            Self::Found(search) => {
                let (has_first, others) = search.find(arguments);
                (has_first, others.start, others.end, 1)
            }
        };
        destination
            .then_some(1)
            .into_iter()
            .chain((first..end.min(arguments.len())).step_by(step))
    }
}

/// The channels that a command needs the right to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    None,
    /// Argument 1.
    First,
    /// Every argument.
    All,
    /// Every argument is a pattern.
    Patterns,
}

/// The databases that a command needs the right to. One that uses data needs the client's too.
#[derive(Clone, Copy)]
pub enum Databases {
    Selected,
    /// Gives the positions of the arguments that name one.
    Named(fn(Arguments) -> Vec<usize>),
    All,
}

/// Writes one reply, or returns an error, which replaces whatever it had written.
pub type Handler = fn(&mut Context, Arguments) -> Outcome;

#[derive(Clone, Copy)]
pub struct Spec {
    /// In lower case.
    pub name: &'static str,
    /// The number of words, with the name (and a subcommand's container). Negative for "at least".
    pub arity: i32,
    pub flags: Flags,
    pub keys: Keys,
    /// What it does with each key in turn. The last entry stands for all further keys.
    pub key_uses: &'static [KeyUse],
    /// Replaces `key_uses` for a command whose options decide.
    pub key_use_by_options: Option<fn(Arguments) -> KeyUse>,
    /// Its ACL categories besides those that its flags and group give it.
    pub categories: Categories,
    pub channels: Channels,
    pub databases: Databases,
    pub handler: Handler,
    pub summary: &'static str,
    /// The arguments, for hints and the manual: `WORD` stands for itself, `[…]` is optional, `(…)`
    /// groups, `|` separates choices and `...` repeats.
    pub syntax: &'static str,
    /// Whether the argument at a position must be kept out of logs.
    pub is_secret: fn(Arguments, usize) -> bool,
    pub subcommands: &'static [Spec],
}

impl Spec {
    pub const fn new(
        name: &'static str,
        arity: i32,
        flags: Flags,
        keys: Keys,
        handler: Handler,
        summary: &'static str,
    ) -> Self {
        Self {
            name,
            arity,
            flags,
            keys,
            // The most that it could do, so that a missing declaration never grants too much.
            key_uses: match flags.contains(Flags::READONLY) {
                true => &[KeyUse::READ],
                false => &[KeyUse::READ_UPDATE],
            },
            key_use_by_options: None,
            categories: Categories::empty(),
            channels: Channels::None,
            databases: Databases::Selected,
            handler,
            summary,
            syntax: "",
            is_secret: |_, _| false,
            subcommands: &[],
        }
    }

    /// Adds flags.
    pub const fn with(mut self, flags: Flags) -> Self {
        self.flags = self.flags.union(flags);
        self
    }

    pub const fn syntax(mut self, syntax: &'static str) -> Self {
        self.syntax = syntax;
        self
    }

    pub const fn uses(mut self, key_uses: &'static [KeyUse]) -> Self {
        self.key_uses = key_uses;
        self
    }

    pub const fn uses_by_options(mut self, key_use: fn(Arguments) -> KeyUse) -> Self {
        self.key_use_by_options = Some(key_use);
        self
    }

    /// Adds ACL categories.
    pub const fn category(mut self, categories: Categories) -> Self {
        self.categories = self.categories.union(categories);
        self
    }

    pub const fn channels(mut self, channels: Channels) -> Self {
        self.channels = channels;
        self
    }

    pub const fn databases(mut self, databases: Databases) -> Self {
        self.databases = databases;
        self
    }

    pub const fn secrets(mut self, is_secret: fn(Arguments, usize) -> bool) -> Self {
        self.is_secret = is_secret;
        self
    }

    /// A command whose first argument picks one of `subcommands`. The table adds `HELP`.
    pub const fn container(
        name: &'static str,
        subcommands: &'static [Spec],
        summary: &'static str,
    ) -> Self {
        let needs_subcommand: Handler = |_, _| Err(super::CommandError::SYNTAX);
        Self {
            subcommands,
            ..Self::new(
                name,
                -2,
                Flags::empty(),
                Keys::None,
                needs_subcommand,
                summary,
            )
        }
    }

    /// Its own categories, and those that follow from its flags and from its `group` in the table.
    pub fn all_categories(&self, group: &str) -> Categories {
        if !self.subcommands.is_empty() && !self.accepts(1) {
            // A rule that reached the container would reach all of its subcommands.
            return Categories::SLOW;
        }
        let of_group = match group {
            // Their reports show key patterns and field names, whoever may read those.
            "blitz" => Categories::DANGEROUS,
            // `SORT` is in the categories of the types that it takes instead.
            "generic" if !self.categories.contains(Categories::LIST) => Categories::KEYSPACE,
            "sorted-set" => Categories::SORTEDSET,
            "transactions" => Categories::TRANSACTION,
            "pubsub" => Categories::empty(),
            _ => Categories::named(group.as_bytes()).unwrap_or(Categories::empty()),
        };
        let has = |flag| self.flags.contains(flag);
        let of_flags = [
            (
                Categories::READ,
                has(Flags::READONLY) && group != "scripting",
            ),
            (Categories::WRITE, has(Flags::WRITE)),
            (Categories::PUBSUB, has(Flags::PUBSUB)),
            (Categories::ADMIN | Categories::DANGEROUS, has(Flags::ADMIN)),
            (Categories::FAST, has(Flags::FAST)),
            (Categories::SLOW, !has(Flags::FAST)),
            (Categories::BLOCKING, has(Flags::BLOCKING)),
        ];
        let of_flags = of_flags
            .into_iter()
            .filter_map(|(it, holds)| holds.then_some(it));
        self.categories | of_group | of_flags.collect()
    }

    /// The position of each key, with what the request does to it.
    pub fn used_keys(&self, arguments: Arguments) -> impl Iterator<Item = (usize, KeyUse)> {
        let decided = self.key_use_by_options.map(|decide| decide(arguments));
        let declared = |nth: usize| self.key_uses[nth.min(self.key_uses.len() - 1)];
        (self.keys.positions(arguments).enumerate())
            .map(move |(nth, at)| (at, decided.unwrap_or_else(|| declared(nth))))
    }

    #[inline]
    pub fn accepts(&self, word_count: usize) -> bool {
        let wanted = self.arity.unsigned_abs() as usize;
        word_count == wanted || self.arity < 0 && word_count > wanted
    }
}
