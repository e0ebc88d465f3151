//! `CONFIG REWRITE`: makes the file say what the server is doing, and keeps all its other lines.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::loader::Loader;
use super::syntax::{Words, split_words};
use super::table::{Setting, When};
use super::{Config, file};

/// Displays as Redis's text, without the leading `ERR`.
#[derive(Debug, thiserror::Error)]
pub enum RewriteError {
    #[error("The server is running without a config file")]
    NoFile,
    #[error("Rewriting config file: {0}")]
    Failed(#[from] io::Error),
}

impl Config {
    /// Callers must take turns.
    pub fn rewrite(&self) -> Result<(), RewriteError> {
        let path = self.origin.file.as_ref().ok_or(RewriteError::NoFile)?;
        // Through a link, the target is replaced and the link stays.
        let path = fs::canonicalize(path)?;
        let mut loader = Loader::default();
        loader.read_file(&path).map_err(io::Error::other)?;
        let changed = Setting::all().filter(|setting| {
            let value = (setting.print)(self);
            match self.origin.implied.get(setting.name()) {
                Some(implied) if *implied == value => false,
                _ if loader.config.origin.given.contains(setting.name()) => {
                    value != (setting.print)(&loader.config)
                }
                // Unsaid, it could get an implied value instead of the default.
                _ => {
                    self.origin.given.contains(setting.name())
                        || value != (setting.print)(&loader.config)
                }
            }
        });
        let text = self.merged(&file::read_text(&path)?, changed);
        Ok(replace(&path, &text)?)
    }

    fn merged(&self, text: &[u8], changed: impl Iterator<Item = &'static Setting>) -> Vec<u8> {
        let mut lines: Vec<Option<Vec<u8>>> = file::lines(text).map(|l| Some(l.into())).collect();
        let first_word = |line| file::words(line).ok()?.into_iter().next();
        let names: Vec<_> = file::lines(text).map(first_word).collect();
        let names: Vec<_> = names.into_iter().map(Option::unwrap_or_default).collect();
        let is_include = |name: &Vec<u8>| name.eq_ignore_ascii_case(b"include");
        let last_include = names.iter().rposition(is_include);
        for setting in changed {
            let mut directive = self.directive(setting);
            if last_include.is_some() && (setting.words)() == Words::Accumulated {
                directive = directive.map(|line| format!("{} \"\"\n{line}", setting.name()));
            }
            let mut directive = directive.map(String::into_bytes);
            for (index, name) in names.iter().enumerate() {
                if Setting::find(name).is_some_and(|found| found.name() == setting.name()) {
                    // Before an include, the line could be overridden.
                    lines[index] = directive.take_if(|_| Some(index) > last_include);
                }
            }
            lines.push(directive);
        }
        let lines = lines.into_iter().flatten();
        lines
            .flat_map(|line| line.into_iter().chain(*b"\n"))
            .collect()
    }

    /// `None` for a value that only the absence of a line can say.
    fn directive(&self, setting: &Setting) -> Option<String> {
        let value = (setting.print)(self);
        if setting.when == When::Repeated {
            let line = |words| format!("{} {}", setting.name(), String::from_utf8_lossy(words));
            let lines: Vec<_> = file::lines(&value).map(line).collect();
            return (!lines.is_empty()).then(|| lines.join("\n"));
        }
        (setting.parse)(&mut self.clone(), &value).ok()?;
        let words = match (setting.words)() {
            Words::Many | Words::Accumulated if !value.is_empty() => {
                file::quote_all(split_words(&value))
            }
            _ => file::quote(&value),
        };
        Some(format!("{} {words}", setting.name()))
    }
}

/// Replaces the file in one step. A file that the server may not write stays as it is, even in a
/// folder where it could be replaced.
fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    let permissions = File::options()
        .write(true)
        .open(path)?
        .metadata()?
        .permissions();
    if permissions.readonly() {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let temporary = path.with_added_extension(format!("{:016x}.tmp", fastrand::u64(..)));
    let mut options = File::options();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&temporary)?;
    let result = file
        .write_all(text)
        .and_then(|()| file.set_permissions(permissions))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&temporary, path));
    if result.is_err() {
        let _ = fs::remove_file(&temporary);
    }
    result?;
    match File::open(path.parent().unwrap_or(path))?.sync_all() {
        // Some file systems, such as CIFS, cannot sync a folder.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        result => result,
    }
}
