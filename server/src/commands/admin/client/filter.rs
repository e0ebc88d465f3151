//! The filters of `CLIENT LIST` and `CLIENT KILL`.

use std::collections::{HashMap, HashSet};

use super::listing::Portrait;
use crate::commands::arguments::{Options, is};
use crate::engine::{Arguments, CommandError, Modes, Outcome, Server};
use crate::text::number::parse_i64;

type Test<'a> = Box<dyn Fn(&Portrait) -> bool + 'a>;

/// Every letter that Valkey's `flags` field can hold.
const FLAG_LETTERS: &[u8] = b"OSMPxbtRBdcuAUreTIiEN";

pub(super) struct Filter<'a> {
    /// By name, and whether `NOT-` came before it. A repeated filter replaces the earlier one.
    tests: HashMap<(Vec<u8>, bool), Test<'a>>,
    /// The ids wanted, and those not wanted.
    ids: [HashSet<u64>; 2],
    skips_caller: bool,
}

impl<'a> Filter<'a> {
    pub fn parse(server: &Server, words: Arguments<'a>, skips_caller: bool) -> Outcome<Self> {
        let mut filter = Self {
            tests: HashMap::new(),
            ids: Default::default(),
            skips_caller,
        };
        let mut options = Options(words);
        while let Some(word) = options.next() {
            let word = word.to_ascii_lowercase();
            let (name, is_negated) = word
                .strip_prefix(b"not-")
                .map_or((&word[..], false), |name| (name, true));
            if options.0.is_empty() {
                return Err(CommandError::SYNTAX);
            }
            match (name, is_negated) {
                (b"id", _) => {
                    while let Some(id) = options.0.first().and_then(|text| parse_i64(text)) {
                        let id = u64::try_from(id).ok().filter(|&id| id > 0);
                        let id = id.ok_or(CommandError::fixed(
                            "ERR client-id should be greater than 0",
                        ))?;
                        filter.ids[usize::from(is_negated)].insert(id);
                        options.next();
                    }
                }
                (b"skipme", false) => match options.value()? {
                    answer if is(answer, "yes") || is(answer, "no") => {
                        filter.skips_caller = is(answer, "yes")
                    }
                    _ => return Err(CommandError::SYNTAX),
                },
                _ => drop(filter.tests.insert(
                    (name.to_vec(), is_negated),
                    test(server, name, is_negated, options.value()?)?,
                )),
            }
        }
        Ok(filter)
    }

    pub fn passes(&self, client: &Portrait, caller: u64) -> bool {
        let ([wanted, unwanted], id) = (&self.ids, client.handle.id);
        !(self.skips_caller && id == caller)
            && (wanted.is_empty() || wanted.contains(&id))
            && !unwanted.contains(&id)
            && self
                .tests
                .iter()
                .all(|((_, is_negated), test)| test(client) != *is_negated)
    }
}

fn test<'a>(server: &Server, name: &[u8], is_negated: bool, value: &'a [u8]) -> Outcome<Test<'a>> {
    let equals = |field: fn(&Portrait) -> &str| -> Test {
        Box::new(move |client| field(client).as_bytes() == value)
    };
    let prefix = if is_negated { "NOT-" } else { "" };
    let check_letters = |known: &[u8], kind: &str| {
        let filter = if is_negated {
            format!("NOT-{}", kind.to_uppercase())
        } else {
            "provided".into()
        };
        let start = format!("ERR Unknown {kind} found in the {filter} filter: ");
        let all_known = value.iter().all(|letter| known.contains(letter));
        all_known
            .then_some(())
            .ok_or_else(|| CommandError::quoting(&start, value, ""))
    };
    let has_all = move |letters: &str| {
        value
            .iter()
            .all(|letter| letters.as_bytes().contains(letter))
    };
    Ok(match name {
        b"addr" => equals(|client| &client.handle.address),
        b"laddr" => equals(|client| &client.handle.local_address),
        b"ip" => equals(|client| host(&client.handle.address)),
        b"name" => equals(|client| &client.labels.name),
        b"lib-name" => equals(|client| &client.labels.lib_name),
        b"lib-ver" => equals(|client| &client.labels.lib_version),
        b"user" => match server.access.accounts.find(value) {
            Some(account) => Box::new(move |client| client.handle.is_logged_in_to(&account)),
            None => return Err(CommandError::quoting("ERR No such user '", value, "'")),
        },
        b"type" => {
            let wanted = client_type(value)?;
            Box::new(move |client| client.status.modes.kind() == wanted)
        }
        b"maxage" if !is_negated => {
            let seconds = seconds(value, "maxage")?;
            Box::new(move |client| client.handle.connected_at.elapsed().as_secs() >= seconds)
        }
        b"idle" if !is_negated => {
            let seconds = seconds(value, "idle")?;
            Box::new(move |client| client.status.last_active.elapsed().as_secs() >= seconds)
        }
        b"db" => {
            let fault = |reason: &str| CommandError::new(format!("ERR {prefix}DB {reason}"));
            let number =
                parse_i64(value).ok_or_else(|| fault("is not an integer or out of range"))?;
            let count = server.config.load().databases;
            let database = usize::try_from(number)
                .ok()
                .filter(|&number| number < count);
            let database = database
                .ok_or_else(|| fault(&format!("number should be between 0 and {}", count - 1)))?;
            Box::new(move |client| client.status.database == database)
        }
        b"flags" => {
            check_letters(FLAG_LETTERS, "flags")?;
            Box::new(move |client| has_all(&client.flags()))
        }
        b"capa" => {
            check_letters(b"r", "capa")?;
            Box::new(move |client| has_all(client.capabilities()))
        }
        _ => return Err(CommandError::SYNTAX),
    })
}

fn host(address: &str) -> &str {
    address
        .rsplit_once(':')
        .map_or(address, |(host, _)| host)
        .trim_matches(['[', ']'])
}

fn client_type(name: &[u8]) -> Outcome<Modes> {
    match &name.to_ascii_lowercase()[..] {
        b"normal" => Ok(Modes::empty()),
        b"pubsub" => Ok(Modes::SUBSCRIBED),
        b"replica" | b"slave" => Ok(Modes::REPLICA),
        b"primary" | b"master" => Ok(Modes::PRIMARY),
        _ => Err(CommandError::quoting(
            "ERR Unknown client type '",
            name,
            "'",
        )),
    }
}

fn seconds(text: &[u8], name: &str) -> Outcome<u64> {
    match parse_i64(text) {
        Some(seconds @ 1..) => Ok(seconds as u64),
        Some(_) => Err(CommandError::new(format!(
            "ERR {name} should be greater than 0"
        ))),
        None => Err(CommandError::new(format!(
            "ERR {name} is not an integer or out of range"
        ))),
    }
}
