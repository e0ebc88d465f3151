//! How the server stops: the options of `SHUTDOWN`, which settings also give to signals.

use super::syntax::{Own, Syntax, Words, split_words};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ShutdownOptions: u8 {
        const SAVE = 1;
        const NOSAVE = 1 << 1;
        /// Does not wait for replicas.
        const NOW = 1 << 2;
        /// Stops whatever fails.
        const FORCE = 1 << 3;
        /// Does not stop while a replica lacks writes, or if a save has to be left out.
        const SAFE = 1 << 4;
        /// Is for clusters, so a signal ignores it and the command is refused.
        const FAILOVER = 1 << 5;
    }
}

impl ShutdownOptions {
    pub fn named(word: &[u8]) -> Option<Self> {
        Self::from_name(&str::from_utf8(word).ok()?.to_ascii_uppercase())
    }

    pub fn is_contradictory(self) -> bool {
        self.contains(Self::SAVE | Self::NOSAVE)
    }
}

impl Syntax<ShutdownOptions> for Own {
    fn parse(&self, text: &[u8]) -> Result<ShutdownOptions, String> {
        let words = split_words(text).filter(|word| !word.eq_ignore_ascii_case(b"default"));
        match words
            .map(ShutdownOptions::named)
            .collect::<Option<ShutdownOptions>>()
        {
            None => Err(
                "argument(s) must be one of the following: default, save, nosave, now, \
                         force, safe, failover"
                    .into(),
            ),
            Some(options) if options.is_contradictory() => {
                Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into())
            }
            Some(options) => Ok(options),
        }
    }

    fn print(&self, options: &ShutdownOptions) -> Vec<u8> {
        let names: Vec<_> = options.iter_names().map(|(name, _)| name).collect();
        match options.is_empty() {
            true => "default".into(),
            false => names.join(" ").to_ascii_lowercase().into(),
        }
    }

    fn hint(&self) -> String {
        "default|save|nosave|now|force|safe ...".into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}
