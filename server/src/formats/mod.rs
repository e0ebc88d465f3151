//! File formats: Redis's [`rdb`], and BlitzKV's own [`snapshot`] and [`aof`], which are made of
//! checksummed [`frames`]. This layer knows how to put them on a disk safely; `persistence` decides
//! when.

pub mod aof;
mod error;
pub mod frames;
pub mod lock;
pub mod rdb;
mod replace;
pub mod snapshot;
mod wire;

pub use error::{Error, InFile};
pub use replace::{rename_durably, replace_any_file, replace_file, scratch_file};
