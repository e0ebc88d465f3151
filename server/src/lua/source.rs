//! A script's text: its digest and its `#!lua` line.

use blitzkv_protocol::{Limits, RequestParser};

/// A SHA-1 digest in lower-case hexadecimal.
pub type Digest = [u8; 40];

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

impl ScriptFlags {
    const NAMES: [(&str, Self); 5] = [
        ("no-writes", Self::NO_WRITES),
        ("allow-oom", Self::ALLOW_OOM),
        ("allow-stale", Self::ALLOW_STALE),
        ("no-cluster", Self::NO_CLUSTER),
        ("allow-cross-slot-keys", Self::ALLOW_CROSS_SLOT_KEYS),
    ];

    pub(super) fn named(name: &[u8]) -> Option<Self> {
        let mut known = Self::NAMES.into_iter();
        known.find_map(|(known, flag)| (known.as_bytes() == name).then_some(flag))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let known = Self::NAMES.into_iter();
        known.filter_map(move |(name, flag)| self.contains(flag).then_some(name))
    }
}

pub struct Script {
    pub digest: Digest,
    pub text: Box<[u8]>,
    /// `None` without a `#!` line: such a script promises nothing about what it does.
    pub flags: Option<ScriptFlags>,
    /// It is proven to use only the keys that it is given.
    pub is_confined: bool,
    body_start: usize,
}

impl Script {
    /// Reads the `#!` line, if any. The error is a whole reply line.
    pub fn new(text: &[u8]) -> Result<Self, String> {
        let (flags, body_start) = match Shebang::read(text) {
            Ok(shebang) => (Some(script_flags(&shebang)?), shebang.end),
            Err(ShebangError::Missing) => (None, 0),
            Err(ShebangError::Unended) => return Err("ERR Invalid script shebang".into()),
            Err(ShebangError::Unbalanced) => {
                return Err("ERR Invalid engine in script shebang".into());
            }
        };
        Ok(Self {
            digest: Self::digest_of(text),
            text: text.into(),
            flags,
            is_confined: false,
            body_start,
        })
    }

    pub fn digest_of(text: &[u8]) -> Digest {
        let bytes = sha1_smol::Sha1::from(text).digest().bytes();
        std::array::from_fn(|index| {
            let nibble = bytes[index / 2] >> (4 - index % 2 * 4) & 0xf;
            b"0123456789abcdef"[usize::from(nibble)]
        })
    }

    /// Reads the flags without copying the text.
    pub fn flags_of(text: &[u8]) -> Option<ScriptFlags> {
        script_flags(&Shebang::read(text).ok()?).ok()
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.text[self.body_start..]
    }
}

/// A first line such as `#!lua name=jobs`, whose words are quoted as in an inline command.
pub(super) struct Shebang {
    pub engine: String,
    pub options: Vec<String>,
    /// Where the Lua starts: on the line's end, so that later lines keep their numbers.
    pub end: usize,
}

pub(super) enum ShebangError {
    Missing,
    Unended,
    Unbalanced,
}

impl Shebang {
    pub fn read(text: &[u8]) -> Result<Self, ShebangError> {
        if !text.starts_with(b"#!") {
            return Err(ShebangError::Missing);
        }
        let end = memchr::memchr(b'\n', text).ok_or(ShebangError::Unended)?;
        let (mut line, mut parser) = (text[..=end].to_vec(), RequestParser::new(Limits::default()));
        if !matches!(parser.parse(&mut line), Ok(Some(_))) {
            return Err(ShebangError::Unbalanced);
        }
        let mut words = parser.arguments(&line).map(String::from_utf8_lossy);
        let first = words.next().unwrap_or_default();
        Ok(Self {
            engine: first.strip_prefix("#!").unwrap_or_default().to_owned(),
            options: words.map(String::from).collect(),
            end,
        })
    }

    pub fn is_for_lua(&self) -> bool {
        self.engine.eq_ignore_ascii_case("lua")
    }
}

fn script_flags(shebang: &Shebang) -> Result<ScriptFlags, String> {
    let mut flags = ScriptFlags::empty();
    for option in &shebang.options {
        let Some(names) = option.strip_prefix("flags=") else {
            return Err(format!("ERR Unknown lua shebang option: {option}"));
        };
        for name in names.split(',').filter(|_| !names.is_empty()) {
            flags |= ScriptFlags::named(name.as_bytes())
                .ok_or_else(|| format!("ERR Unexpected flag in script shebang: {name}"))?;
        }
    }
    if !shebang.is_for_lua() {
        let engine = &shebang.engine;
        return Err(format!("ERR Could not find scripting engine '{engine}'"));
    }
    Ok(flags)
}
