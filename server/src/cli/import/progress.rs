//! What the import tells of itself, on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, MultiProgress, ProgressBar, ProgressStyle};

use crate::remote::Url;

/// Between two lines of status, when they go to a file.
const LOG_PERIOD: Duration = Duration::from_secs(5);

/// One source's line.
#[derive(Clone)]
pub struct Progress {
    line: ProgressBar,
    name: String,
    logged: (Instant, String),
}

impl Progress {
    pub fn new(lines: &MultiProgress, url: &Url) -> Self {
        let style = ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
        Self {
            line: lines.add(ProgressBar::no_length().with_style(style)),
            name: url.to_string(),
            logged: (Instant::now(), String::new()),
        }
    }

    /// Something that has happened. It stays on the screen.
    pub fn event(&self, text: impl Display) {
        self.line.suspend(|| say(format!("{}: {text}", self.name)));
    }

    /// How things stand.
    pub fn status(&mut self, text: String) {
        if !self.line.is_hidden() {
            self.line.set_message(format!("{}: {text}", self.name));
        } else if self.logged.0.elapsed() >= LOG_PERIOD && self.logged.1 != text {
            self.event(&text);
            self.logged = (Instant::now(), text);
        }
    }
}

/// A closed terminal is no reason to give up an import.
pub fn say(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn count(number: u64) -> HumanCount {
    HumanCount(number)
}
