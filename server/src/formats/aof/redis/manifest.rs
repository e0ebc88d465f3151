//! The manifest has a line for each part, such as `file appendonly.aof.1.base.rdb seq 1 type b`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use blitzkv_protocol::RequestParser;

use crate::formats::Error;
use crate::text::number::parse_i64;

const BAD_LINE: Error = Error::Malformed("a line does not give a part's file, seq and type");

/// The base, if there is one, and then the increments. Parts that a rewrite has replaced are left out.
pub fn part_names(manifest: &[u8]) -> Result<Vec<OsString>, Error> {
    if manifest.is_empty() {
        return Err(Error::Malformed("it is empty"));
    }
    let (mut base, mut increments, mut last_number) = (None, Vec::new(), 0);
    let lines = manifest.split_inclusive(|&byte| byte == b'\n');
    for line in lines.filter(|line| !line.starts_with(b"#")) {
        let (name, number, kind) = read_line(line).ok_or(BAD_LINE)?;
        if name.contains(&b'/') || matches!(&name[..], b"" | b"." | b"..") {
            return Err(Error::Malformed("it names a file outside its folder"));
        }
        let name = OsString::from_vec(name);
        match kind {
            b'b' if base.is_some() => return Err(Error::Malformed("it lists two bases")),
            b'b' => base = Some(name),
            b'i' if number <= last_number => {
                return Err(Error::Malformed("its increments are out of order"));
            }
            b'i' => {
                last_number = number;
                increments.push(name);
            }
            b'h' => {}
            _ => return Err(Error::Malformed("it lists a part of an unknown type")),
        }
    }
    Ok(base.into_iter().chain(increments).collect())
}

/// Words are quoted as in an inline command. Newer servers add pairs, which do not matter here.
fn read_line(line: &[u8]) -> Option<(Vec<u8>, i64, u8)> {
    // The space keeps a line from passing for an array.
    let (mut line, mut parser) = ([b" ", line].concat(), RequestParser::default());
    parser.parse(&mut line).ok()??;
    let words: Vec<&[u8]> = parser.arguments(&line).collect();
    let (pairs, []) = words.as_chunks() else {
        return None;
    };
    let value = |name: &[u8]| {
        let pair = pairs.iter().rfind(|[it, _]| it.eq_ignore_ascii_case(name));
        pair.map(|&[_, value]| value)
    };
    let number = parse_i64(value(b"seq")?)?;
    Some((value(b"file")?.to_vec(), number, *value(b"type")?.first()?))
}
