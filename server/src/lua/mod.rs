//! A sandboxed Lua interpreter for `EVAL`. It knows nothing of the store: a [`Host`] runs the
//! commands that a script calls, and replies pass both ways as RESP.
//!
//! Scripts are written for Lua 5.1, and the engine is Lua 5.2.4: the last version in which every
//! number is a double, and one whose parser anchors the chunk name (CVE-2025-49844). `source`
//! and `sandbox.lua` bridge the two versions.

mod api;
mod convert;
mod interpreter;
mod library;
mod native;
mod sandbox;
mod source;
#[cfg(test)]
mod tests;
mod watchdog;

pub use api::Host;
pub use interpreter::{Interpreter, Invocation, Limits, STACK_BYTES};
pub use source::{Digest, Script, ScriptFlags};
pub use watchdog::Watchdog;
