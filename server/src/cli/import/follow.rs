//! One source's thread: take the full copy, follow the stream, and connect again when the link drops.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::HumanBytes;

use super::ledger::Key;
use super::link::{Link, Stage};
use super::mirror::Mirror;
use super::plan::{Plan, plan};
use super::progress::{Progress, count};
use super::sender::Sender;
use super::source::{Control, failed_over, refusal};
use super::{Fault, Import, Outcome, PIECE_BYTES, fatal};
use crate::engine::replication::{Position, STREAM_DATABASE};
use crate::formats::{self, rdb};
use crate::replication::wire::handshake::{self, Start};
use crate::replication::wire::{Framing, Step, Steps};
use crate::store::DATABASES_MAX;

const SURVEY_PERIOD: Duration = Duration::from_secs(1);
const RETRY_PERIOD: Duration = Duration::from_millis(500);
const OUTAGE_MAX: Duration = Duration::from_secs(300);
/// Full copies in a row after which the stream never caught up.
const COPIES_MAX: u32 = 4;
/// After fetching, it waits this many times as long, so that a large and busy key does not occupy
/// the source.
const FETCH_PAUSE_FACTOR: u32 = 3;

pub struct Follower<'a> {
    import: &'a Import,
    number: usize,
    control: Control<'a>,
    mirror: Mirror<'a>,
    progress: Progress,
    /// The id of the source's stream, once it has told it.
    id: Option<String>,
    /// The offset that the mirror has been given the stream up to, and the database selected there.
    /// `None` while a full copy is needed.
    place: Option<(u64, usize)>,
    has_new_functions: bool,
    /// Where the stream ended at some times, as far as the target has not got there.
    backlog: VecDeque<(Instant, u64)>,
    /// Since it last caught up.
    copies: u32,
    /// When the link was first found down, and the latest cause.
    outage: Option<(Instant, String)>,
    writes: u64,
}

impl<'a> Follower<'a> {
    pub fn new(import: &'a Import, number: usize, progress: Progress) -> Outcome<Self> {
        let sender = Sender::new(&import.target, progress.clone())?;
        Ok(Self {
            import,
            number,
            control: Control::new(&import.sources[number]),
            mirror: Mirror::new(import, number, sender),
            progress,
            id: None,
            place: None,
            has_new_functions: true,
            backlog: VecDeque::new(),
            copies: 0,
            outage: None,
            writes: 0,
        })
    }

    /// Returns the number of writes that it followed, once the target has all that it should.
    pub fn run(mut self) -> Outcome<u64> {
        loop {
            let is_last_try = self.import.is_signalled();
            let cause = match self.connect_and_follow() {
                Ok(()) => return Ok(self.writes),
                Err(Fault::Lost(error)) => error.to_string(),
                Err(fault) => {
                    // Slots that move show first as other faults, such as a key in two sources.
                    self.control.reopen();
                    return match self.control.survey() {
                        Err(cause @ Fault::Fatal(_)) => Err(cause),
                        _ => Err(fault),
                    };
                }
            };
            if self.import.has_failed() || self.import.is_signalled() && self.place.is_none() {
                return fatal("stopped before its copy was complete");
            }
            let (since, told) = (self.outage.take()).unwrap_or((Instant::now(), String::new()));
            if is_last_try || since.elapsed() > OUTAGE_MAX {
                return fatal(format!("{cause}; the target may lack its last writes"));
            }
            if cause != told {
                self.progress.event(format!("the link is down: {cause}"));
                self.progress.status("down".into());
            }
            self.outage = Some((since, cause));
            thread::sleep(RETRY_PERIOD);
            self.control.reopen();
        }
    }

    fn connect_and_follow(&mut self) -> Outcome {
        self.control.survey()?;
        self.copy_functions()?;
        let mut link = Link::open(self.import, &self.control.url)?;
        handshake::declare_abilities(&mut link)?;
        let offset = self.place.map(|(offset, _)| offset);
        match handshake::psync(&mut link, self.id.as_deref().zip(offset), false)? {
            Start::Refused(reply) => return Err(refusal("PSYNC", &reply)),
            Start::FullCopy(position) => self.copy(&mut link, position)?,
            Start::Continue(id) => {
                if id.is_some() && id != self.id {
                    self.id = id;
                    self.mirror.doubt_fetches();
                    self.has_new_functions = true;
                }
                let url = &self.control.url;
                (self.progress).event(format!("resumed from {url} without a full copy"));
            }
        }
        self.backlog.clear();
        self.follow(&mut link)
    }

    fn copy(&mut self, link: &mut BufReader<Link>, position: Position) -> Outcome {
        // To follow a server that came back empty would delete what may be the only copy.
        if *self.id.get_or_insert_with(|| position.id.clone()) != position.id {
            return fatal(
                "it has restarted or failed over, and may lack writes that the target has",
            );
        }
        self.copies += 1;
        if self.copies > COPIES_MAX {
            return fatal(
                "it keeps dropping the link before the import has caught up; raise its \
                 client-output-buffer-limit for replicas and its repl-backlog-size",
            );
        }
        (self.place, self.outage, link.get_mut().stage) = (None, None, Stage::Copy);
        self.mirror.begin_copy()?;
        self.progress.event("taking a full copy");
        let counts = self.control.databases()?.into_iter();
        let expected = counts.fold(0u64, |sum, (_, keys)| sum.saturating_add(keys));
        let line = handshake::read_line(link)?;
        let framing = Framing::parse(&line).ok_or_else(|| refusal("PSYNC", &line))?;
        let (keys, database) = match framing.read(link, |rdb| self.copy_keys(rdb, expected)) {
            Err(fault) if link.get_ref().has_failed => Err(io::Error::other(fault).into()),
            outcome => outcome,
        }?;
        self.mirror.end_copy(position.offset)?;
        (self.place, self.has_new_functions) = (Some((position.offset, database)), true);
        (self.progress).event(format!("the copy is complete, with {} keys", count(keys)));
        // The source may have closed it as idle.
        self.control.reopen();
        Ok(())
    }

    /// Returns the number of keys, and the database that the stream has selected after them.
    fn copy_keys(&mut self, rdb: &mut dyn BufRead, expected: u64) -> Outcome<(u64, usize)> {
        let reader = rdb::Reader::new(rdb).map_err(formats::Error::from)?;
        let (mut reader, mut keys) = (reader.in_pieces(PIECE_BYTES), 0);
        while let Some((entry, piece)) = reader.next_piece().map_err(formats::Error::from)? {
            let key = Key::new(entry.database as usize, &entry.key);
            self.mirror
                .put(&key, &entry.value, entry.expiry_ms, piece)?;
            let is_wanted = self.import.sources[self.number].wants(key.database);
            keys += u64::from(piece.is_last && is_wanted);
            if self.mirror.sender.is_full() {
                self.mirror.flush()?;
                let (keys, expected) = (count(keys), count(expected));
                (self.progress).status(format!("copied {keys} of about {expected} keys"));
            }
        }
        for module in reader.skipped_modules() {
            (self.progress).event(format!(
                "left out what the module {module} keeps besides keys"
            ));
        }
        let database = reader.metadata().get(STREAM_DATABASE).unwrap_or(b"0");
        let database = str::from_utf8(database).ok().and_then(|it| it.parse().ok());
        database.map_or_else(
            || fatal("its full copy names no database"),
            |it| Ok((keys, it)),
        )
    }

    fn follow(&mut self, link: &mut BufReader<Link>) -> Outcome {
        let (mut offset, database) = self.place.expect("a stream follows a copy");
        let id = self.id.clone().expect("a stream has an id");
        let mut steps = Steps::new(database, DATABASES_MAX, 0);
        // Only what is on the target is acknowledged, so that `WAIT` at the source means that.
        link.get_mut().stage = Stage::Stream(0);
        link.get_mut().beat()?;
        let (mut survey_at, mut fetch_at) = (Instant::now(), Instant::now());
        let (mut goal, mut owes_acknowledgement) = (None, false);
        loop {
            if goal.is_none() && (self.import.is_signalled() || !self.import.options.follows) {
                goal = Some(self.survey(&id, offset)?);
            } else if Instant::now() >= survey_at {
                self.survey(&id, offset)?;
                survey_at = Instant::now() + SURVEY_PERIOD;
            }
            let is_done = goal.is_some_and(|goal| offset >= goal);
            if is_done || Instant::now() >= fetch_at {
                let started = Instant::now();
                self.mirror.repair(&mut self.control, &id)?;
                self.copy_functions()?;
                fetch_at = Instant::now() + started.elapsed() * FETCH_PAUSE_FACTOR;
            }
            if !self.mirror.has_stale_keys() && !self.has_new_functions {
                self.note_arrival(offset);
                link.get_mut().stage = Stage::Stream(offset);
                if std::mem::take(&mut owes_acknowledgement) {
                    link.get_mut().beat()?;
                }
            }
            if is_done {
                self.survey(&id, offset)?;
                return self.mirror.sender.check();
            }

            match link.fill_buf() {
                Ok(fresh) => steps.feed(fresh),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error.into()),
            }
            link.consume(link.buffer().len());
            let unfollowable = |what| Fault::Fatal(format!("cannot follow its {what}"));
            while let Some(step) = steps.next_step().map_err(unfollowable)? {
                offset += step.bytes.len() as u64;
                self.apply(&step, offset)?;
                self.place = Some((offset, step.database));
            }
            self.mirror.flush()?;
            owes_acknowledgement |= steps.take_acknowledgement_request();
        }
    }

    /// `offset` is where the step ends.
    fn apply(&mut self, step: &Step, offset: u64) -> Outcome {
        let mut start = self.mirror.sender.mark();
        for (command, database, words) in step.commands() {
            match plan(command, database, &words)? {
                Plan::Nothing => continue,
                Plan::Functions => self.has_new_functions = true,
                Plan::Flush(only) => {
                    let is_flushed = |key: &Key, _| only.is_none_or(|it| it == key.database);
                    self.mirror.sweep(offset, is_flushed)?;
                    start = self.mirror.sender.mark();
                }
                Plan::CopyAgain => {
                    self.place = None;
                    return Err(io::Error::other("SWAPDB takes a new full copy").into());
                }
                plan => self.mirror.apply(plan, database, offset)?,
            }
            self.writes += 1;
        }
        self.mirror.sender.join_since(start);
        self.mirror.flush_if_full()
    }

    fn copy_functions(&mut self) -> Outcome {
        if self.has_new_functions && !self.import.options.skips_functions {
            let (control, sender) = (&mut self.control, &mut self.mirror.sender);
            (self.import.functions).copy(self.import, self.number, control, sender)?;
        }
        self.has_new_functions = false;
        Ok(())
    }

    /// Checks the source, shows the lag of `offset`, and returns where the stream ends now.
    fn survey(&mut self, id: &str, offset: u64) -> Outcome<u64> {
        let end = self.control.survey()?;
        if end.id != id {
            return Err(failed_over());
        }
        self.outage = None;
        self.mirror.pass(offset);
        self.backlog.push_back((Instant::now(), end.offset));
        self.progress.status(format!(
            "{} and {} s behind; {} writes followed, {} keys fetched again",
            HumanBytes(end.offset.saturating_sub(offset)),
            self.backlog[0].0.elapsed().as_secs(),
            count(self.writes),
            count(self.mirror.fetches),
        ));
        Ok(end.offset)
    }

    /// The target has every write up to `offset`.
    fn note_arrival(&mut self, offset: u64) {
        let arrived = self.backlog.partition_point(|&(_, end)| end <= offset);
        self.backlog.drain(..arrived);
        if arrived > 0 && self.backlog.is_empty() && std::mem::take(&mut self.copies) > 0 {
            self.progress.event("caught up");
        }
    }
}
