//! Finds the keys of the requests that are waiting in a pipeline.

/// The first argument after the name, usually a key, of each whole request at the front of
/// `buffer`. It validates nothing and stops at anything unusual, so it serves only as a hint.
#[deprecated(note = "use `RequestParser::parse_usual`, which gives every word of a request")]
pub fn upcoming_keys(mut buffer: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    std::iter::from_fn(move || {
        let mut key = None;
        for position in 0..short_number(&mut buffer, b'*')? {
            let length = short_number(&mut buffer, b'$')?;
            let argument = buffer.split_off(..length + 2)?;
            if position == 1 {
                key = Some(&argument[..length]);
            }
        }
        Some(key)
    })
}

#[inline(always)]
fn short_number(buffer: &mut &[u8], mark: u8) -> Option<usize> {
    let digit = |byte: &u8| usize::from(byte & 0x0f);
    let (number, rest) = match buffer.strip_prefix(&[mark])? {
        [ones, b'\r', _, rest @ ..] => (digit(ones), rest),
        [tens, ones, b'\r', _, rest @ ..] => (digit(tens) * 10 + digit(ones), rest),
        [hundreds, tens, ones, b'\r', _, rest @ ..] => {
            (digit(hundreds) * 100 + digit(tens) * 10 + digit(ones), rest)
        }
        _ => return None,
    };
    *buffer = rest;
    Some(number)
}

#[cfg(test)]
mod tests {
    #[test]
    #[expect(deprecated)]
    fn whole_requests_show_their_keys_at_every_cut() {
        let mut buffer = Vec::new();
        crate::write_request(&mut buffer, &["SET", "first", &"v".repeat(120)]);
        crate::write_request(&mut buffer, &["PING"]);
        crate::write_request(&mut buffer, &["GET", "the second key"]);
        let expected = [Some(&b"first"[..]), None, Some(b"the second key")];
        for cut in 0..=buffer.len() {
            let keys: Vec<_> = super::upcoming_keys(&buffer[..cut]).collect();
            assert!(expected.starts_with(&keys));
            assert_eq!(keys.len() == 3, cut == buffer.len());
        }
    }
}
