//! The `blitzkv` program.

mod convert;
mod demo;
mod estimate;
mod health;
mod import;
mod log;
mod oom_score;
mod process;
mod report;
mod serve;

use std::process::ExitCode;

use crate::config::{self, Invocation};

type Failure = Box<dyn std::error::Error>;

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("blitzkv: {failure}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Failure> {
    let mut arguments = std::env::args_os().skip(1).peekable();
    if arguments.next_if(|word| word == "convert").is_some() {
        return convert::run(arguments);
    }
    if arguments.next_if(|word| word == "demo").is_some() {
        return demo::run(arguments);
    }
    if arguments.next_if(|word| word == "estimate").is_some() {
        return estimate::run(arguments);
    }
    if arguments.next_if(|word| word == "health").is_some() {
        return health::run(arguments);
    }
    if arguments.next_if(|word| word == "import").is_some() {
        return import::run(arguments);
    }
    if arguments.next_if(|word| word == "report").is_some() {
        return report::run(arguments);
    }
    match config::parse_command_line(arguments)? {
        Invocation::Serve(config) if process::must_detach(&config) => process::detach()?,
        Invocation::Serve(config) => serve::run(*config)?,
        Invocation::Help => print!("{}", config::help_text()),
        Invocation::Version => println!("blitzkv {}", env!("CARGO_PKG_VERSION")),
    }
    Ok(())
}
