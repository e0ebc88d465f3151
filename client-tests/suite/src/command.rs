//! The forms in which a test can write a command.

use blitzkv_test_replies::text::{abridge, quote, take_quoted};

/// A line of words (`"SET k 'two words'"`, with `\xNN` escapes inside double quotes), or a list of
/// arguments that are sent as they are (`["SET", "k", value]`).
pub trait Command {
    fn arguments(&self) -> Vec<Vec<u8>>;

    /// The command as a line of words, for messages.
    fn shown(&self) -> String {
        let word = |bytes: &Vec<u8>| {
            let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'".contains(byte);
            if !bytes.is_empty() && bytes.iter().all(is_plain) {
                String::from_utf8_lossy(bytes).into_owned()
            } else {
                quote(bytes)
            }
        };
        let words: Vec<String> = self.arguments().iter().map(word).collect();
        abridge(words.join(" "))
    }
}

impl Command for str {
    fn arguments(&self) -> Vec<Vec<u8>> {
        let mut rest = self.trim();
        let mut words = Vec::new();
        while !rest.is_empty() {
            if rest.starts_with(['"', '\'']) {
                words.push(take_quoted(&mut rest).unwrap_or_else(|| panic!("bad quotes: {self}")));
            } else {
                let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
                words.push(word.into());
                rest = after;
            }
            rest = rest.trim_start();
        }
        words
    }
}

impl Command for String {
    fn arguments(&self) -> Vec<Vec<u8>> {
        self.as_str().arguments()
    }
}

impl<T: AsRef<[u8]>> Command for [T] {
    fn arguments(&self) -> Vec<Vec<u8>> {
        self.iter().map(|word| word.as_ref().to_vec()).collect()
    }
}

impl<T: AsRef<[u8]>, const N: usize> Command for [T; N] {
    fn arguments(&self) -> Vec<Vec<u8>> {
        self.as_slice().arguments()
    }
}

impl<T: AsRef<[u8]>> Command for Vec<T> {
    fn arguments(&self) -> Vec<Vec<u8>> {
        self.as_slice().arguments()
    }
}

impl<C: Command + ?Sized> Command for &C {
    fn arguments(&self) -> Vec<Vec<u8>> {
        (**self).arguments()
    }
}
