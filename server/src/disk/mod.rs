//! BlitzKV's own files: snapshots and append-only logs. This layer knows their formats and how to
//! put them on a disk safely; `persistence` decides when.

mod error;
pub(crate) mod frames;
pub mod log;
mod replace;
pub mod snapshot;
pub mod values;
mod wire;

pub use error::{Error, InFile};
pub use replace::{replace_file, scratch_file};
