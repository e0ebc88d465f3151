//! `--help`.

use std::fmt::Write;

use super::settings::SETTINGS;

const INTRODUCTION: &str = "\
A Redis-compatible server that compresses each row with learned models.

Usage: blitzkv [FILE] [--SETTING VALUE ...]
       blitzkv convert <dump.bkv | appendonlydir> <dump.rdb>
       blitzkv demo [--help]
       blitzkv estimate <redis URL | dump.rdb>
       blitzkv health [FILE] [--SETTING VALUE ...]
       blitzkv import <redis URL ...> --to <redis URL>
       blitzkv report [--help] [redis URL]
       blitzkv --help | --version

FILE has one setting a line, as a redis.conf does. Flags override it.
A size is bytes, or a number with k, m, g (powers of 1000) or kb, mb, gb (of 1024).

Environment:
  BLITZKV_PASSWORD       The password, kept off the command line
  BLITZKV_PASSWORD_FILE  A file that holds the password
  BLITZKV_DEFAULTS       A file of settings that FILE and flags override
";

pub fn help_text() -> String {
    let mut text = String::from(INTRODUCTION);
    for group in SETTINGS.chunk_by(|left, right| left.group == right.group) {
        let _ = writeln!(text, "\n{}:", group[0].group);
        for setting in group {
            let _ = write!(text, "  --{} <{}>", setting.name(), (setting.hint)());
            if !setting.default.is_empty() {
                let _ = write!(text, "  [default: {}]", setting.default);
            }
            let _ = writeln!(text, "\n        {}", setting.summary);
        }
    }
    text
}
