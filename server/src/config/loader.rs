//! Builds a [`Config`] from directives, whether they come from a file or from flags.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::syntax::Words;
use super::table::{Setting, When};
use super::{Config, file, foreign};
use crate::text::glob;

/// Stops a file that includes itself.
const FILES_MAX: usize = 100;

/// One line that says where the fault is and what it is. It never shows a value, which could be a
/// password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(super) String);

/// Where a configuration came from.
#[derive(Clone, Default)]
pub struct Origin {
    /// The configuration file, as an absolute path.
    pub file: Option<PathBuf>,
    pub(super) given: BTreeSet<&'static str>,
    /// Values taken from the surroundings, which `CONFIG REWRITE` must not fix in the file.
    pub(super) implied: BTreeMap<&'static str, Vec<u8>>,
    /// The values given to settings that have no effect.
    pub(super) inert: BTreeMap<&'static str, Vec<u8>>,
    ignored: BTreeSet<String>,
    /// The limit of the process's control group.
    pub(super) container_bytes: Option<u64>,
}

impl Origin {
    /// A line for the log if directives were ignored.
    pub fn warning(&self) -> Option<String> {
        let inert = self.inert.keys().copied();
        let names: Vec<_> = inert
            .filter(|name| !foreign::is_restricted(name))
            .chain(self.ignored.iter().map(String::as_str))
            .collect();
        let names = names.join(", ");
        (!names.is_empty()).then(|| format!("Ignoring settings that only tune Redis: {names}"))
    }
}

#[derive(Default)]
pub(super) struct Loader {
    pub config: Config,
    /// The text so far of each accumulated setting.
    accumulated: BTreeMap<&'static str, Vec<u8>>,
    /// Kept to the end, since a later line or a flag may switch the feature off again.
    unsupported: BTreeMap<String, ConfigError>,
    files: usize,
}

impl Loader {
    /// What follows replaces accumulated settings instead of adding to them.
    pub fn begin_source(&mut self) {
        self.accumulated.clear();
    }

    pub fn read_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        let shown = path.to_string_lossy().escape_debug().to_string();
        self.files += 1;
        if self.files > FILES_MAX {
            return Err(ConfigError(format!("{shown}: too many includes")));
        }
        let text = file::read_text(path)
            .map_err(|error| ConfigError(format!("cannot read {shown}: {error}")))?;
        for (index, line) in file::lines(&text).enumerate() {
            let place = format!("{shown}, line {}: ", index + 1);
            let words = file::words(line).map_err(|why| ConfigError(format!("{place}{why}")))?;
            if let [name, values @ ..] = &words[..] {
                self.apply(&place, name, values)?;
            }
        }
        Ok(())
    }

    /// `place` opens an error message, and the directive's name follows it directly.
    pub fn apply(
        &mut self,
        place: &str,
        name: &[u8],
        values: &[Vec<u8>],
    ) -> Result<(), ConfigError> {
        let name = name.to_ascii_lowercase().escape_ascii().to_string();
        let fault = |why: &str| ConfigError(format!("{place}{name}: {why}"));
        if name == "include" {
            let [pattern] = values else {
                return Err(fault("takes one path"));
            };
            let paths = matching_paths(Path::new(OsStr::from_bytes(pattern)));
            let paths = paths.map_err(|error| fault(&format!("cannot list a folder: {error}")))?;
            return paths.iter().try_for_each(|path| self.read_file(path));
        }
        match Setting::find(name.as_bytes()) {
            Some(setting) => self.set(setting, values).map_err(|why| fault(&why))?,
            None if foreign::is_restricted(&name) => {}
            None if foreign::is_of_another_version(&name) => {
                self.config.origin.ignored.insert(name.clone());
            }
            None => return Err(unknown(place, &name)),
        }
        match foreign::objection(&name, &values.join(&b' ')) {
            Some(reason) => drop(self.unsupported.insert(name.clone(), fault(&reason))),
            None => drop(self.unsupported.remove(&name)),
        }
        Ok(())
    }

    fn set(&mut self, setting: &'static Setting, values: &[Vec<u8>]) -> Result<(), String> {
        let text = match setting.when {
            When::Repeated if values.is_empty() => return Err("needs a value".into()),
            When::Repeated => file::quote_all(values.iter().map(Vec::as_slice)).into(),
            _ => self.joined(setting, values)?,
        };
        (setting.parse)(&mut self.config, &text)?;
        self.config.origin.given.insert(setting.name());
        Ok(())
    }

    fn joined(&mut self, setting: &'static Setting, values: &[Vec<u8>]) -> Result<Vec<u8>, String> {
        let words = (setting.words)();
        if values.iter().skip(1).any(|word| word.starts_with(b"#")) {
            return Err("a comment needs a line of its own".into());
        }
        match (values.len(), words) {
            (0, Words::One | Words::Many) => return Err("needs a value".into()),
            (2.., Words::One) => return Err("takes one value; quote it if it has spaces".into()),
            _ => {}
        }
        let mut text = values.join(&b' ');
        if words == Words::Accumulated {
            let earlier = self.accumulated.entry(setting.name()).or_default();
            if !text.is_empty() {
                text = [earlier, &b" "[..], &text].concat();
            }
            earlier.clone_from(&text);
        }
        Ok(text)
    }

    pub fn finish(mut self) -> Result<Config, ConfigError> {
        match self.unsupported.pop_first() {
            Some((_, error)) => Err(error),
            None => Ok(self.config),
        }
    }
}

/// The files that a path with wildcards names, in order. Without any, it names itself even if it is
/// missing, and so does a file that has such characters in its name.
fn matching_paths(pattern: &Path) -> io::Result<Vec<PathBuf>> {
    let is_wild = |text: &OsStr| text.as_bytes().iter().any(|byte| b"*?[".contains(byte));
    let (true, Some(parent), Some(last)) = (
        is_wild(pattern.as_os_str()) && !pattern.exists(),
        pattern.parent(),
        pattern.file_name(),
    ) else {
        return Ok(vec![pattern.into()]);
    };
    let mut paths = Vec::new();
    for folder in matching_paths(parent)? {
        let entries = match Path::new(".").join(&folder).read_dir() {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => continue,
            entries => entries?,
        };
        for entry in entries {
            let name = entry?.file_name();
            let (text, last) = (name.as_bytes(), last.as_bytes());
            // As in a shell, which keeps editors' hidden files out.
            let is_hidden = text.starts_with(b".") && !last.starts_with(b".");
            if !is_hidden && glob::matches(last, text, false) {
                paths.push(folder.join(name));
            }
        }
    }
    paths.sort();
    Ok(paths)
}

fn unknown(place: &str, name: &str) -> ConfigError {
    // In `requirepass=secret` the first word holds the value too.
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    let (name, rest) = name.split_at(name.find(|c| !is_in_name(c)).unwrap_or(name.len()));
    let names = Setting::all().flat_map(|setting| setting.names);
    let nearest = names.map(|known| (strsim::osa_distance(known, name), known));
    let why = match nearest.min() {
        _ if !rest.is_empty() => "expected a name, a plain space and a value".into(),
        Some((..=2, known)) => format!("unknown setting; did you mean {known}?"),
        _ => "unknown setting; see blitzkv --help".into(),
    };
    ConfigError(format!("{place}{name}: {why}"))
}
