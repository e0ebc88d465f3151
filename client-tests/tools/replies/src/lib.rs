//! The client's side of RESP2 and RESP3, for the suite, the differential test and the benchmarks.
//! It shares no code with the server, so a mistake in the server's framing cannot hide itself.

mod read;
mod reply;
pub mod text;

pub use reply::Reply;
