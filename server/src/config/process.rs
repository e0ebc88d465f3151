//! The types of the settings about the process, its log and its reports.

use super::Config;
use super::syntax::{Integer, Own, Syntax, Words, choice, split_words};

choice! {
    LogFormat {
        Legacy = "legacy",
        Logfmt = "logfmt",
        Json = "json",
    }
}

choice! {
    TimestampFormat {
        Legacy = "legacy",
        Iso8601 = "iso8601",
        Milliseconds = "milliseconds",
    }
}

choice! {
    SyslogFacility {
        User = "user",
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
    }
}

impl SyslogFacility {
    /// Its number in RFC 5424.
    pub fn code(self) -> u8 {
        match self {
            Self::User => 1,
            local => 15 + local as u8,
        }
    }
}

choice! {
    Supervisor {
        Upstart = "upstart",
        Systemd = "systemd",
        Auto = "auto",
        No = "no",
    }
}

choice! {
    OomScoreMode {
        No = "no",
        Yes = "yes",
        Relative = "relative",
        Absolute = "absolute",
    }
}

/// For a primary, a replica and a child process, of which there are none here.
#[derive(Clone, Copy)]
pub struct OomScores([i32; 3]);

impl Syntax<OomScores> for Own {
    fn parse(&self, text: &[u8]) -> Result<OomScores, String> {
        let words: Vec<_> = split_words(text).collect();
        let words: [_; 3] = words.try_into().or(Err("wrong number of arguments"))?;
        match words.map(|word| Integer(-2000, 2000).parse(word)) {
            [Ok(primary), Ok(replica), Ok(child)] => Ok(OomScores([primary, replica, child])),
            _ => {
                Err("Invalid oom-score-adj-values, elements must be between -2000 and 2000.".into())
            }
        }
    }

    fn print(&self, scores: &OomScores) -> Vec<u8> {
        scores.0.map(|score| score.to_string()).join(" ").into()
    }

    fn hint(&self) -> String {
        "primary replica child".into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}

pub(super) struct Percentiles;

impl Syntax<Vec<f64>> for Percentiles {
    fn parse(&self, text: &[u8]) -> Result<Vec<f64>, String> {
        const NAME: &str = "latency-tracking-info-percentiles";
        // Each one is a figure for every command in `INFO`.
        const COUNT_MAX: usize = 100;
        let percentile = |(index, word)| {
            let number = str::from_utf8(word).ok().and_then(|text| text.parse().ok());
            match number.filter(|number: &f64| !number.is_nan() && index < COUNT_MAX) {
                Some(number @ 0.0..=100.0) => Ok(number),
                Some(_) => Err(format!("{NAME} parameters should sit between [0.0,100.0]")),
                None => Err(format!("Invalid {NAME} parameters")),
            }
        };
        split_words(text).enumerate().map(percentile).collect()
    }

    fn print(&self, percentiles: &Vec<f64>) -> Vec<u8> {
        let words: Vec<_> = percentiles.iter().map(f64::to_string).collect();
        words.join(" ").into()
    }

    fn hint(&self) -> String {
        "percent ...".into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}

/// Any text.
pub(super) struct FreeText;

impl Syntax<String> for FreeText {
    fn parse(&self, text: &[u8]) -> Result<String, String> {
        String::from_utf8(text.into()).map_err(|_| "argument must be UTF-8".into())
    }

    fn print(&self, text: &String) -> Vec<u8> {
        text.clone().into()
    }

    fn hint(&self) -> String {
        "text".into()
    }
}

impl Config {
    /// The service manager that `supervised` names, if it is the one that started the process.
    pub fn supervisor(&self) -> Supervisor {
        let signs = [
            (Supervisor::Upstart, "UPSTART_JOB"),
            (Supervisor::Systemd, "NOTIFY_SOCKET"),
        ];
        let found = signs.into_iter().find(|(manager, variable)| {
            [*manager, Supervisor::Auto].contains(&self.supervised)
                && std::env::var_os(variable).is_some()
        });
        found.map_or(Supervisor::No, |(manager, _)| manager)
    }

    /// The `oom_score_adj` for a process that started with `inherited`.
    pub fn oom_score(&self, inherited: i32, is_replica: bool) -> i32 {
        let score = self.oom_score_adj_values.0[usize::from(is_replica)];
        let score = match self.oom_score_adj {
            OomScoreMode::No => inherited,
            OomScoreMode::Yes | OomScoreMode::Relative => inherited + score,
            OomScoreMode::Absolute => score,
        };
        score.clamp(-1000, 1000)
    }
}
