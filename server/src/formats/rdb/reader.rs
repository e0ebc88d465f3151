//! Reads an RDB file key by key.

use std::io::BufRead;

use super::decode::{Decoder, Piece};
use super::format::{
    FIRST_VERSION_WITH_CHECKSUM, describe_unsupported, is_rdb, module_name, opcode,
};
use super::input::Input;
use super::{Dialect, Error, FUNCTION};
use crate::value::{Metadata, PlainValue};

/// Servers write about ten short auxiliary fields; the rest, such as cached scripts, are not kept.
const AUX_FIELDS_MAX: usize = 64;
const AUX_BYTES_MAX: usize = 256;
const KEY_BYTES_SHOWN_MAX: usize = 80;

/// A key with all that the file says about it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub database: u64,
    pub key: Vec<u8>,
    /// Unix time.
    pub expiry_ms: Option<u64>,
    pub value: PlainValue,
}

/// Holds one key at a time, and consumes nothing past the file's checksum.
pub struct Reader<R> {
    decoder: Decoder<R>,
    entry: Entry,
    /// The type of the entry's value.
    number: u8,
    version: u16,
    aux_fields: usize,
    metadata: Metadata,
    modules: Vec<String>,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::new(source);
        let (dialect, version) = read_header(input.array()?)?;
        Ok(Self {
            decoder: Decoder::new(input, dialect),
            entry: Entry::default(),
            number: 0,
            version,
            aux_fields: 0,
            metadata: Metadata::default(),
            modules: Vec::new(),
        })
    }

    /// Makes [`Self::next_piece`] cut collections into pieces of about this size.
    pub fn in_pieces(mut self, piece_bytes: usize) -> Self {
        self.decoder.piece_bytes = piece_bytes;
        self
    }

    /// The next key, or `None` once the file has ended and its checksum has been found right.
    pub fn next_entry(&mut self) -> Result<Option<&Entry>, Error> {
        Ok(self.next_piece()?.map(|(entry, _)| entry))
    }

    /// As [`Self::next_entry`], but a key comes again for each piece of its value.
    pub fn next_piece(&mut self) -> Result<Option<(&Entry, Piece)>, Error> {
        if self.decoder.is_within_value() {
            let piece = self.decoder.piece(self.number, &mut self.entry.value)?;
            return Ok(Some((&self.entry, piece)));
        }
        self.entry.expiry_ms = None;
        loop {
            let dialect = self.decoder.dialect;
            let input = &mut self.decoder.input;
            match input.byte()? {
                opcode::END => return self.check_sum().map(|()| None),
                opcode::SELECT => self.entry.database = input.length()?,
                opcode::EXPIRY_MS => {
                    self.entry.expiry_ms = Some(i64::from_le_bytes(input.array()?).max(0) as u64);
                }
                opcode::EXPIRY_SECONDS => {
                    let seconds = u32::from_le_bytes(input.array()?);
                    self.entry.expiry_ms = Some(u64::from(seconds) * 1000);
                }
                opcode::FREQUENCY => _ = input.byte()?,
                opcode::IDLE_SECONDS => self.skip_lengths(1)?,
                opcode::DATABASE_SIZES => self.skip_lengths(2)?,
                opcode::SLOT_SIZES => self.skip_lengths(3)?,
                opcode::AUX => self.read_aux()?,
                opcode::FUNCTION => {
                    let mut code = Vec::new();
                    input.append_string(&mut code)?;
                    self.metadata.push(FUNCTION, code);
                }
                opcode::MODULE_STATE => self.skip_module_state()?,
                opcode::REDIS_HASH_TEMPLATE if dialect == Dialect::Redis => {
                    self.decoder.template()?;
                }
                number @ opcode::FIRST.. => {
                    let what = describe_unsupported(dialect, number);
                    return Err(Error::Unsupported(format!("it holds {what}")));
                }
                number => {
                    let piece = self.read_key_and_value(number)?;
                    // Old servers could leave an empty collection behind. It is no key.
                    if !self.entry.value.is_hollow() {
                        return Ok(Some((&self.entry, piece)));
                    }
                    self.entry.expiry_ms = None;
                }
            }
        }
    }

    /// The auxiliary fields read so far, and an entry named [`FUNCTION`] for each library's code.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// Modules whose own state, which belongs to no key, was passed over. Redis 8 writes some for
    /// the modules that it ships with even when they are unused.
    pub fn skipped_modules(&self) -> &[String] {
        &self.modules
    }

    fn read_key_and_value(&mut self, number: u8) -> Result<Piece, Error> {
        self.number = number;
        let key = self.decoder.input.string(&mut self.entry.key)?;
        match self.decoder.piece(number, &mut self.entry.value) {
            Err(Error::Unsupported(what)) => Err(Error::Unsupported(format!(
                "key \"{}\" in database {} is {what}",
                key[..key.len().min(KEY_BYTES_SHOWN_MAX)].escape_ascii(),
                self.entry.database
            ))),
            outcome => outcome,
        }
    }

    fn skip_lengths(&mut self, count: usize) -> Result<(), Error> {
        (0..count).try_for_each(|_| self.decoder.input.length().map(drop))
    }

    fn read_aux(&mut self) -> Result<(), Error> {
        let (mut name, mut value) = (Vec::new(), Vec::new());
        self.decoder.input.append_string(&mut name)?;
        self.decoder.input.append_string(&mut value)?;
        let fits = self.aux_fields < AUX_FIELDS_MAX && name.len() + value.len() <= AUX_BYTES_MAX;
        if fits && name != FUNCTION.as_bytes() {
            self.metadata.push(name, value);
            self.aux_fields += 1;
        }
        Ok(())
    }

    /// A module's id, then items that each start with their kind, up to one of kind 0.
    fn skip_module_state(&mut self) -> Result<(), Error> {
        let input = &mut self.decoder.input;
        let name = module_name(input.length()?);
        if self.modules.len() < AUX_FIELDS_MAX && !self.modules.contains(&name) {
            self.modules.push(name);
        }
        loop {
            match input.length()? {
                0 => return Ok(()),
                1 | 2 => _ = input.length()?,
                3 => _ = input.array::<4>()?,
                4 => _ = input.array::<8>()?,
                5 => _ = input.string(&mut self.entry.key)?,
                _ => return Err(Error::Damaged("a module's state is malformed")),
            }
        }
    }

    fn check_sum(&mut self) -> Result<(), Error> {
        if self.version < FIRST_VERSION_WITH_CHECKSUM {
            return Ok(());
        }
        let actual = self.decoder.input.checksum();
        match u64::from_le_bytes(self.decoder.input.array()?) {
            // A server with `rdbchecksum no` writes zero.
            stated if stated == actual || stated == 0 => Ok(()),
            _ => Err(Error::Damaged("its checksum is wrong")),
        }
    }
}

fn read_header(header: [u8; 9]) -> Result<(Dialect, u16), Error> {
    if !is_rdb(&header) {
        return Err(Error::NotRdb);
    }
    let dialect = if header[0] == b'R' {
        Dialect::Redis
    } else {
        Dialect::Valkey
    };
    let digits = str::from_utf8(&header[dialect.magic().len()..]).ok();
    let version: u16 = digits
        .and_then(|text| text.parse().ok())
        .ok_or(Error::NotRdb)?;
    if !dialect.readable_versions().contains(&version) {
        return Err(Error::Unsupported(format!(
            "it is of RDB version {version} ({})",
            header.escape_ascii()
        )));
    }
    Ok((dialect, version))
}
