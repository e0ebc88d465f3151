//! A replica's side of the protocol, apart from what it does with the data. `blitzkv import` speaks
//! it too.

mod framing;
pub mod handshake;
mod steps;

pub use framing::Framing;
pub use steps::{Step, Steps, complaint, unquoted};
