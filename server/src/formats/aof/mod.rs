//! The append-only file: a base, which is a snapshot, and logs of the writes made since.

mod folder;
pub mod redis;
mod replay;
mod writer;

pub use folder::{Folder, LogFile};
pub use replay::{Chain, Replayed};
pub use writer::{Log, LogOffset};
