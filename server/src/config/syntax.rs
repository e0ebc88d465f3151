//! How values are spelled. The reasons for a refusal are Redis's, since `CONFIG SET` shows them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

pub(super) trait Syntax<T> {
    /// Several words arrive joined by spaces.
    fn parse(&self, text: &[u8]) -> Result<T, String>;

    fn print(&self, value: &T) -> Vec<u8>;

    /// Stands for the value in `--help`.
    fn hint(&self) -> String;

    fn words(&self) -> Words {
        Words::One
    }

    /// Overridden where a line gives only a part of the value.
    fn update(&self, value: &mut T, text: &[u8]) -> Result<(), String> {
        *value = self.parse(text)?;
        Ok(())
    }
}

/// How many words follow the name in a file or on the command line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Words {
    One,
    Many,
    /// Many, and a repeated line adds to the earlier ones. An empty value starts again.
    Accumulated,
}

/// For a type with a syntax of its own, which is written beside the type.
pub(super) struct Own;

pub(super) fn split_words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty())
}

fn between<T: PartialOrd + std::fmt::Display>(value: T, min: T, max: T) -> Result<T, String> {
    if value < min || value > max {
        return Err(format!(
            "argument must be between {min} and {max} inclusive"
        ));
    }
    Ok(value)
}

pub(super) struct YesNo;

impl Syntax<bool> for YesNo {
    fn parse(&self, text: &[u8]) -> Result<bool, String> {
        match &text.to_ascii_lowercase()[..] {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err("argument must be 'yes' or 'no'".into()),
        }
    }

    fn print(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }

    fn hint(&self) -> String {
        "yes|no".into()
    }
}

/// A whole number between two inclusive bounds.
pub(super) struct Integer(pub i64, pub i64);

impl<T: TryFrom<i64> + ToString> Syntax<T> for Integer {
    fn parse(&self, text: &[u8]) -> Result<T, String> {
        const UNREADABLE: &str = "argument couldn't be parsed into an integer";
        let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
        let number = number.filter(|number: &i64| number.to_string().as_bytes() == text);
        let number = between(number.ok_or(UNREADABLE)?, self.0, self.1)?;
        T::try_from(number).map_err(|_| UNREADABLE.into())
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn hint(&self) -> String {
        "number".into()
    }
}

/// A file's mode, in octal.
pub(super) struct Permissions;

impl Syntax<u32> for Permissions {
    fn parse(&self, text: &[u8]) -> Result<u32, String> {
        let mode = str::from_utf8(text)
            .ok()
            .and_then(|text| u32::from_str_radix(text, 8).ok());
        mode.filter(|&mode| mode <= 0o777)
            .ok_or_else(|| "argument must be an octal mode such as 770".into())
    }

    fn print(&self, mode: &u32) -> Vec<u8> {
        format!("{mode:o}").into()
    }

    fn hint(&self) -> String {
        "mode".into()
    }
}

/// Bytes between two inclusive bounds, with an optional unit: `1k` is 1000 and `1kb` is 1024.
pub(super) struct Size(pub u64, pub u64);

impl Syntax<u64> for Size {
    fn parse(&self, text: &[u8]) -> Result<u64, String> {
        let bytes = parse_size(text).ok_or("argument must be a memory value")?;
        between(bytes, self.0, self.1)
    }

    fn print(&self, value: &u64) -> Vec<u8> {
        value.to_string().into()
    }

    fn hint(&self) -> String {
        "size".into()
    }
}

pub(super) fn parse_size(text: &[u8]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let unit_bytes = match &unit.to_ascii_lowercase()[..] {
        b"" | b"b" => 1,
        b"k" => 1_000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    let count: u64 = str::from_utf8(digits).ok()?.parse().ok()?;
    count.checked_mul(unit_bytes)
}

/// A size, or `auto` for `None`.
pub(super) struct SizeOrAuto;

impl Syntax<Option<u64>> for SizeOrAuto {
    fn parse(&self, text: &[u8]) -> Result<Option<u64>, String> {
        if text.eq_ignore_ascii_case(b"auto") {
            return Ok(None);
        }
        let bytes = parse_size(text).ok_or("argument must be a memory value or 'auto'")?;
        Ok(Some(bytes))
    }

    fn print(&self, value: &Option<u64>) -> Vec<u8> {
        value.map_or("auto".into(), |bytes| bytes.to_string().into())
    }

    fn hint(&self) -> String {
        "size|auto".into()
    }
}

/// One of the names that a [`Named`] type lists.
pub(super) struct Choice;

pub(super) trait Named: Copy + 'static {
    const ALL: &[Self];

    fn word(self) -> &'static str;
}

fn names<T: Named>(separator: &str) -> String {
    let names: Vec<_> = T::ALL.iter().map(|value| value.word()).collect();
    names.join(separator)
}

impl<T: Named> Syntax<T> for Choice {
    fn parse(&self, text: &[u8]) -> Result<T, String> {
        let is_named = |value: &T| value.word().as_bytes().eq_ignore_ascii_case(text);
        T::ALL.iter().copied().find(is_named).ok_or_else(|| {
            let names = names::<T>(", ");
            format!("argument(s) must be one of the following: {names}")
        })
    }

    fn print(&self, value: &T) -> Vec<u8> {
        value.word().into()
    }

    fn hint(&self) -> String {
        names::<T>("|")
    }
}

/// Declares an enum for [`Choice`], each variant with the word that names it.
macro_rules! choice {
    ($(#[$doc:meta])* $type:ident { $($variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($variant,)+
        }

        impl $type {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl $crate::config::syntax::Named for $type {
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn word(self) -> &'static str {
                self.name()
            }
        }
    };
}
pub(super) use choice;

pub(super) struct WordList(pub Words);

impl Syntax<Vec<String>> for WordList {
    fn parse(&self, text: &[u8]) -> Result<Vec<String>, String> {
        let words = split_words(text).map(|word| String::from_utf8(word.to_vec()));
        let words: Result<_, _> = words.collect();
        words.map_err(|_| "argument must be UTF-8".into())
    }

    fn print(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }

    fn hint(&self) -> String {
        "word ...".into()
    }

    fn words(&self) -> Words {
        self.0
    }
}

/// A path. Where it is optional, the empty one is `None`.
pub(super) struct FilePath;

impl Syntax<PathBuf> for FilePath {
    fn parse(&self, text: &[u8]) -> Result<PathBuf, String> {
        if text.is_empty() {
            return Err("argument must not be empty".into());
        }
        Ok(OsStr::from_bytes(text).into())
    }

    fn print(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }

    fn hint(&self) -> String {
        "path".into()
    }
}

impl Syntax<Option<PathBuf>> for FilePath {
    fn parse(&self, text: &[u8]) -> Result<Option<PathBuf>, String> {
        Ok(self.parse(text).ok())
    }

    fn print(&self, value: &Option<PathBuf>) -> Vec<u8> {
        let print = |path: &PathBuf| self.print(path);
        value.as_ref().map(print).unwrap_or_default()
    }

    fn hint(&self) -> String {
        "path".into()
    }
}

/// A name within a folder, which cannot lead out of it.
pub(super) struct FileName;

impl Syntax<String> for FileName {
    fn parse(&self, text: &[u8]) -> Result<String, String> {
        let is_name = |name: &String| {
            !matches!(&name[..], "" | "." | "..") && !name.contains(['/', '\\', '\0'])
        };
        let name = String::from_utf8(text.to_vec()).ok().filter(is_name);
        name.ok_or_else(|| "argument can't be a path, just a filename".into())
    }

    fn print(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn hint(&self) -> String {
        "name".into()
    }
}
