//! The server, built as part of this crate so that Cargo builds it before the tests run.

use std::process::ExitCode;

fn main() -> ExitCode {
    blitzkv::cli::main()
}
