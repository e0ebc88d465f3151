//! Reading and changing settings by name, as `CONFIG GET` and `CONFIG SET` do.

use super::table::{Setting, When};
use super::{Config, foreign, inert};

/// Displays as Redis's text, without the leading `ERR`.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{0}'")]
    Unknown(String),
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Refused { name: String, reason: String },
}

impl SetError {
    pub fn refused(name: &str, reason: impl Into<String>) -> Self {
        Self::Refused {
            name: name.into(),
            reason: reason.into(),
        }
    }
}

impl Config {
    /// By default one CPU is left for training and saving, which would otherwise preempt requests.
    pub fn request_threads(&self) -> usize {
        // The standard library's count follows the affinity mask and the control group's CPU quota.
        match self.io_threads {
            0 => std::thread::available_parallelism().map_or(1, |cpus| (cpus.get() - 1).max(1)),
            threads => threads,
        }
    }

    /// Whether a pattern must not match the name.
    pub fn is_hidden(name: &str) -> bool {
        Setting::find(name.as_bytes()).is_some_and(|setting| setting.group == inert::HIDDEN)
    }

    /// Every name and alias that `is_wanted` accepts, with its value.
    pub fn get(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, Vec<u8>)> {
        let mut found = Vec::new();
        for setting in Setting::all().filter(|it| it.when != When::Repeated) {
            let names = setting.names.iter().filter(|name| is_wanted(name));
            found.extend(names.map(|&name| (name, (setting.print)(self))));
        }
        found
    }

    /// A copy with all the changes made, or the first that cannot be.
    pub fn with_changes(&self, changes: &[(&[u8], &[u8])]) -> Result<Self, SetError> {
        let shown =
            |name: &[u8]| String::from_utf8_lossy(&name[..name.len().min(128)]).into_owned();
        let refused = |name: &[u8], reason: &str| SetError::refused(&shown(name), reason);
        let mut settings: Vec<&Setting> = Vec::new();
        for &(name, _) in changes {
            let setting = Setting::find(name).ok_or_else(|| SetError::Unknown(shown(name)))?;
            match setting.when {
                When::Startup => return Err(refused(name, "can't set immutable config")),
                When::Protected => return Err(refused(name, "can't set protected config")),
                When::Repeated => return Err(SetError::Unknown(shown(name))),
                When::Live => {}
            }
            // As in Redis, a name and its alias may both be given.
            let mut earlier = changes[..settings.len()].iter();
            if earlier.any(|(seen, _)| seen.eq_ignore_ascii_case(name)) {
                return Err(refused(name, "duplicate parameter"));
            }
            settings.push(setting);
        }
        let mut changed = self.clone();
        for (setting, &(name, value)) in settings.iter().zip(changes) {
            (setting.parse)(&mut changed, value).map_err(|reason| refused(name, &reason))?;
            if let Some(reason) = foreign::objection(setting.name(), value) {
                return Err(refused(name, &reason));
            }
            changed.origin.implied.remove(setting.name());
            changed.origin.given.insert(setting.name());
        }
        Ok(changed)
    }

    /// Marks the setting's present value as one that came from the surroundings.
    pub(super) fn imply(&mut self, setting: &Setting) {
        let value = (setting.print)(self);
        self.origin.implied.insert(setting.name(), value);
    }
}
