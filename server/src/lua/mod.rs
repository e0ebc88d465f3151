//! A sandboxed Lua 5.1 for scripts and functions. It knows nothing of the store: a [`Host`] runs the
//! commands that a script calls, and replies pass both ways as RESP.

mod api;
mod brackets;
mod confinement;
mod convert;
mod interpreter;
mod library;
mod native;
mod registration;
mod sandbox;
mod source;
#[cfg(test)]
mod tests;
mod watchdog;

pub use api::Host;
pub use confinement::{CallRule, CallSite};
pub use interpreter::{Code, Interpreter, Invocation, Limits, STACK_BYTES};
pub use registration::{FunctionInfo, Library};
pub use sandbox::Kind;
pub use source::{Digest, Script, ScriptFlags};
pub use watchdog::Watchdog;
