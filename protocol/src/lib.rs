//! The Redis wire protocol as a server sees it, with no sockets: [`RequestParser`] reads requests
//! out of a buffer and [`ReplyWriter`] writes RESP2 or RESP3 replies into one.
//!
//! ```
//! use blitzkv_protocol::{Limits, Protocol, ReplyWriter, RequestParser};
//!
//! let mut buffer = *b"*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\n";
//! let mut parser = RequestParser::new(Limits::default());
//! assert_eq!(parser.parse(&mut buffer[..10]), Ok(None));
//! assert_eq!(parser.parse(&mut buffer), Ok(Some(22)));
//! let arguments: Vec<&[u8]> = parser.arguments(&buffer).collect();
//!
//! let mut reply = ReplyWriter::new(Protocol::Resp2);
//! reply.bulk(arguments[1]);
//! assert_eq!(reply.as_bytes(), b"$2\r\nhi\r\n");
//! ```

mod double;
mod error;
mod inline;
mod look_ahead;
mod reply;
mod request;

pub use double::DoubleText;
pub use error::ProtocolError;
#[expect(deprecated)]
pub use look_ahead::upcoming_keys;
pub use reply::{OpenAggregate, Protocol, ReplyLimit, ReplyWriter};
pub use request::{Limits, RequestParser, write_request};
