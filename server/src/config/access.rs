//! The settings of users and command names. What their words mean is checked at start-up, by the
//! layers that know the commands.

use super::file;
use super::syntax::{Syntax, Words, choice};

choice! {
    /// The channels of a new user or selector.
    ChannelsDefault {
        AllChannels = "allchannels",
        ResetChannels = "resetchannels",
    }
}

/// The words of each line of a repeated directive.
pub type Lines = Vec<Vec<Vec<u8>>>;

/// For [`Lines`]. It holds the hint for `--help`.
pub(super) struct EachLine(pub &'static str);

impl Syntax<Lines> for EachLine {
    fn parse(&self, text: &[u8]) -> Result<Lines, String> {
        let words = file::words(text)?;
        Ok(Vec::from_iter((!words.is_empty()).then_some(words)))
    }

    fn update(&self, lines: &mut Lines, text: &[u8]) -> Result<(), String> {
        // The empty word keeps a first word that starts with `#` from being a comment.
        let words = file::words(&[b"'' ", text].concat())?;
        lines.push(words[1..].to_vec());
        Ok(())
    }

    fn print(&self, lines: &Lines) -> Vec<u8> {
        let line = |words: &Vec<Vec<u8>>| file::quote_all(words.iter().map(Vec::as_slice));
        lines.iter().map(line).collect::<Vec<_>>().join("\n").into()
    }

    fn hint(&self) -> String {
        self.0.into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}
