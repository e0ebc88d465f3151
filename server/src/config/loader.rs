//! Builds a [`Config`] from directives, whether they come from a file or from flags.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::foreign::{self, Foreign};
use super::settings::SETTINGS;
use super::syntax::Words;
use super::table::{Setting, When};
use super::{Config, file};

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
    ignored: BTreeSet<String>,
}

impl Origin {
    /// A line for the log if directives were ignored.
    pub fn warning(&self) -> Option<String> {
        let names: Vec<_> = self.ignored.iter().map(String::as_str).collect();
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
        if let Some(setting) = Setting::find(name.as_bytes()) {
            return self.set(setting, values).map_err(|why| fault(&why));
        }
        if name == "include" {
            let [path] = values else {
                return Err(fault("takes one path"));
            };
            return self.read_file(Path::new(OsStr::from_bytes(path)));
        }
        match foreign::classify(&name) {
            Some(Foreign::Ignored) => drop(self.config.origin.ignored.insert(name)),
            Some(Foreign::Unsupported(entry)) if entry.allows(&values.join(&b' ')) => {
                // Each `user` line stands by itself.
                if name != "user" {
                    self.unsupported.remove(&name);
                }
            }
            Some(Foreign::Unsupported(entry)) => {
                let error = fault(&format!("not supported: {}", entry.reason));
                self.unsupported.insert(name, error);
            }
            None => return Err(unknown(place, &name)),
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

fn unknown(place: &str, name: &str) -> ConfigError {
    // In `requirepass=secret` the first word holds the value too.
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    let (name, rest) = name.split_at(name.find(|c| !is_in_name(c)).unwrap_or(name.len()));
    let names = SETTINGS.iter().flat_map(|setting| setting.names);
    let nearest = names.map(|known| (strsim::osa_distance(known, name), known));
    let why = match nearest.min() {
        _ if !rest.is_empty() => "expected a name, a plain space and a value".into(),
        Some((..=2, known)) => format!("unknown setting; did you mean {known}?"),
        _ => "unknown setting; see blitzkv --help".into(),
    };
    ConfigError(format!("{place}{name}: {why}"))
}
