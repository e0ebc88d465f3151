//! A script's text: its digest, its `#!lua` line, and its translation from Lua 5.1 for the engine.

/// A SHA-1 digest in lower-case hexadecimal.
pub type Digest = [u8; 40];

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
    }
}

pub struct Script {
    pub digest: Digest,
    pub text: Box<[u8]>,
    /// `None` without a `#!` line: such a script promises nothing about what it does.
    pub flags: Option<ScriptFlags>,
    /// Where the Lua starts: on the end of the `#!` line, so that lines keep their numbers.
    body_start: usize,
}

impl Script {
    /// Reads the `#!` line, if any. The error is a whole reply line.
    pub fn new(text: &[u8]) -> Result<Self, String> {
        let (mut flags, mut body_start) = (None, 0);
        if text.starts_with(b"#!") {
            body_start = memchr::memchr(b'\n', text).ok_or("ERR Invalid script shebang")?;
            flags = Some(read_shebang(&String::from_utf8_lossy(
                &text[2..body_start],
            ))?);
        }
        Ok(Self {
            digest: Self::digest_of(text),
            text: text.into(),
            flags,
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

    pub(super) fn body(&self) -> &[u8] {
        &self.text[self.body_start..]
    }
}

fn read_shebang(line: &str) -> Result<ScriptFlags, String> {
    let (engine, options) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    if !engine.eq_ignore_ascii_case("lua") {
        return Err(format!("ERR Could not find scripting engine '{engine}'"));
    }
    let mut flags = ScriptFlags::empty();
    for option in options.split_whitespace() {
        let Some(names) = option.strip_prefix("flags=") else {
            return Err(format!("ERR Unknown lua shebang option: {option}"));
        };
        for name in names.split(',').filter(|_| !names.is_empty()) {
            flags |= match name {
                "no-writes" => ScriptFlags::NO_WRITES,
                "allow-oom" => ScriptFlags::ALLOW_OOM,
                "allow-stale" => ScriptFlags::ALLOW_STALE,
                "no-cluster" | "allow-cross-slot-keys" => ScriptFlags::empty(),
                _ => return Err(format!("ERR Unexpected flag in script shebang: {name}")),
            };
        }
    }
    Ok(flags)
}

/// The engine compiles `elseif` and `break` in quadratic time, out of the watchdog's reach.
const JUMPS_MAX: usize = 10_000;

/// Rewrites string escapes to keep their Lua 5.1 meaning, and refuses what must not reach the
/// engine's compiler: labels, `_ENV`, and a `for … in` with over three expressions, for which it
/// misnumbers registers. Other faults are left for the compiler to report.
pub(super) fn translate(source: &[u8]) -> Result<Vec<u8>, String> {
    let mut translator = Translator {
        rest: source,
        output: Vec::with_capacity(source.len()),
        open: Vec::new(),
        jumps: 0,
    };
    while !translator.rest.is_empty() {
        if let Err(reason) = translator.token() {
            let line = 1 + memchr::memchr_iter(b'\n', &translator.output).count();
            return Err(format!("{line}: {reason}"));
        }
    }
    Ok(translator.output)
}

enum Construct {
    Bracketed,
    ForExpressions { commas: u8 },
}

struct Translator<'a> {
    rest: &'a [u8],
    output: Vec<u8>,
    open: Vec<Construct>,
    jumps: usize,
}

impl<'a> Translator<'a> {
    fn token(&mut self) -> Result<(), &'static str> {
        match self.rest {
            [b'-', b'-', ..] => {
                self.copy(2);
                if !self.long_bracket() {
                    self.copy_while(|byte| !matches!(byte, b'\n' | b'\r'));
                }
            }
            [b':', b':', ..] => return Err("unexpected symbol near ':'"),
            [b'"' | b'\'', ..] => self.quoted_string(),
            [b'0'..=b'9', ..] => return self.numeral(),
            [first, ..] if is_word_byte(*first) => {
                let word = self.copy_while(is_word_byte);
                return self.follow_structure(word);
            }
            _ => {
                if !self.long_bracket() {
                    let symbol = self.copy(1);
                    return self.follow_structure(symbol);
                }
            }
        }
        Ok(())
    }

    fn follow_structure(&mut self, token: &[u8]) -> Result<(), &'static str> {
        match (token, self.open.last_mut()) {
            (b"_ENV", _) => return Err("the name '_ENV' is reserved"),
            (b"in", _) => self.open.push(Construct::ForExpressions { commas: 0 }),
            (b",", Some(Construct::ForExpressions { commas: 2 })) => {
                return Err("more than three expressions after 'in'");
            }
            (b",", Some(Construct::ForExpressions { commas })) => *commas += 1,
            (b"do", Some(open @ Construct::ForExpressions { .. })) => *open = Construct::Bracketed,
            (b"(" | b"{" | b"[" | b"function" | b"do" | b"if" | b"repeat", _) => {
                self.open.push(Construct::Bracketed);
            }
            (b")" | b"}" | b"]" | b"end" | b"until", _) => drop(self.open.pop()),
            (b"elseif" | b"break", _) if self.jumps == JUMPS_MAX => {
                return Err("too many 'elseif' and 'break' statements");
            }
            (b"elseif" | b"break", _) => self.jumps += 1,
            _ => {}
        }
        Ok(())
    }

    /// The engine would read `1in` as two tokens, and so hide a keyword from this pass.
    fn numeral(&mut self) -> Result<(), &'static str> {
        let numeral = self.copy_while(|byte| is_word_byte(byte) || byte == b'.');
        let belongs = |byte: &u8| byte.is_ascii_hexdigit() || b".xXpP".contains(byte);
        match numeral.iter().all(belongs) {
            true => Ok(()),
            false => Err("malformed number"),
        }
    }

    fn quoted_string(&mut self) {
        let quote = self.copy(1)[0];
        loop {
            self.copy_while(|byte| byte != quote && byte != b'\\');
            match self.rest {
                [b'\\', escaped, ..] if b"abfnrtv\\\"'\n\r0123456789".contains(escaped) => {
                    self.copy(2);
                }
                // Lua 5.1 drops the backslash of an escape that it does not know.
                [b'\\', after @ ..] => {
                    self.rest = after;
                }
                _ => {
                    self.copy(1);
                    return;
                }
            }
        }
    }

    /// Copies `[==[ … ]==]` if one starts here.
    fn long_bracket(&mut self) -> bool {
        let Some(after) = self.rest.strip_prefix(b"[") else {
            return false;
        };
        let level = after.iter().take_while(|&&byte| byte == b'=').count();
        if after.get(level) != Some(&b'[') {
            return false;
        }
        let closer = [b"]", &after[..level], b"]"].concat();
        let end = memchr::memmem::find(self.rest, &closer);
        self.copy(end.map_or(usize::MAX, |start| start + closer.len()));
        true
    }

    fn copy_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        self.copy(self.rest.iter().take_while(|&&byte| wanted(byte)).count())
    }

    fn copy(&mut self, length: usize) -> &'a [u8] {
        let (copied, rest) = self.rest.split_at(length.min(self.rest.len()));
        self.output.extend_from_slice(copied);
        self.rest = rest;
        copied
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}
