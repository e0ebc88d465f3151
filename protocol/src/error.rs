use std::fmt;

/// A request that cannot be read. The stream has no known boundary after one, so the connection
/// must close. It displays as Redis's text, without the leading `ERR`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProtocolError {
    InlineTooBig,
    UnbalancedQuotes,
    CountLineTooBig,
    InvalidCount,
    /// A valid count above [`Limits::arguments_max`](crate::Limits::arguments_max).
    TooManyArguments,
    LengthLineTooBig,
    InvalidLength,
    /// A valid length above [`Limits::bulk_bytes_max`](crate::Limits::bulk_bytes_max).
    BulkTooLong,
    /// An argument began with this byte instead of `$`.
    ExpectedBulk(u8),
    /// An argument was not followed by CRLF, so its declared length was wrong.
    MissingLineEnd,
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Protocol error: ")?;
        f.write_str(match *self {
            Self::InlineTooBig => "too big inline request",
            Self::UnbalancedQuotes => "unbalanced quotes in request",
            Self::CountLineTooBig => "too big mbulk count string",
            Self::InvalidCount | Self::TooManyArguments => "invalid multibulk length",
            Self::LengthLineTooBig => "too big bulk count string",
            Self::InvalidLength | Self::BulkTooLong => "invalid bulk length",
            Self::MissingLineEnd => "invalid CRLF in request",
            Self::ExpectedBulk(byte) => {
                let shown = if byte.is_ascii_graphic() { byte } else { b' ' };
                return write!(f, "expected '$', got '{}'", char::from(shown));
            }
        })
    }
}

impl std::error::Error for ProtocolError {}
