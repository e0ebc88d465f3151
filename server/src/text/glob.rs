//! Glob patterns, as `KEYS`, `SCAN`, `PSUBSCRIBE` and `CONFIG GET` take them.

/// Whether all of `text` fits `pattern`, which may hold `*`, `?`, `[a-c]`, `[^a]` and `\` escapes.
///
/// Only the latest `*` is ever retried, so the cost is at most the product of the two lengths.
/// As in Redis, empty text fits only the empty pattern: a command for which a lone `*` means
/// everything checks for that itself.
pub fn matches(pattern: &[u8], text: &[u8], ignore_case: bool) -> bool {
    if text.is_empty() {
        return pattern.is_empty();
    }
    let (mut pattern, mut text) = (pattern, text);
    let mut retry: Option<(&[u8], &[u8])> = None;
    while let Some((&byte, text_rest)) = text.split_first() {
        if let [b'*', pattern_rest @ ..] = pattern {
            if pattern_rest.is_empty() {
                return true;
            }
            pattern = pattern_rest;
            retry = Some((pattern, text_rest));
        } else if let Some(pattern_rest) = match_byte(pattern, byte, ignore_case) {
            (pattern, text) = (pattern_rest, text_rest);
        } else if let Some(start) = retry {
            (pattern, text) = start;
            retry = text.get(1..).map(|later| (pattern, later));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The pattern after its first element, if that element accepts `byte`.
fn match_byte(pattern: &[u8], byte: u8, ignore_case: bool) -> Option<&[u8]> {
    match pattern {
        [] => None,
        [b'?', rest @ ..] => Some(rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte, ignore_case);
            (!found).then_some(rest)
        }
        [b'[', class @ ..] => {
            let (found, rest) = search_class(class, byte, ignore_case);
            found.then_some(rest)
        }
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => {
            (fold(*literal, ignore_case) == fold(byte, ignore_case)).then_some(rest)
        }
    }
}

/// Whether a class lists `byte`, and the pattern after it. An unclosed class runs to the end.
fn search_class(mut class: &[u8], byte: u8, ignore_case: bool) -> (bool, &[u8]) {
    let folded = fold(byte, ignore_case);
    let mut found = false;
    loop {
        let (accepts, rest) = match *class {
            [] => return (found, class),
            [b'\\', literal, ref rest @ ..] => (literal == byte, rest),
            [b']', ref rest @ ..] => return (found, rest),
            [from, b'-', to, ref rest @ ..] => {
                let range = fold(from.min(to), ignore_case)..=fold(from.max(to), ignore_case);
                (range.contains(&folded), rest)
            }
            [literal, ref rest @ ..] => (fold(literal, ignore_case) == folded, rest),
        };
        found |= accepts;
        class = rest;
    }
}

fn fold(byte: u8, ignore_case: bool) -> u8 {
    if ignore_case {
        byte.to_ascii_lowercase()
    } else {
        byte
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn follows_the_glob_rules() {
        for (pattern, text, expected) in [
            ("", "", true),
            ("*", "", false),
            ("", "a", false),
            ("a**", "a", true),
            ("user:*:cart", "user:1:x:cart", true),
            ("user:*:cart", "user:1:carts", false),
            ("*ab", "aab", true),
            ("a?c", "abc", true),
            ("a?", "a", false),
            ("[a-c]", "b", true),
            ("[c-a]", "b", true),
            ("[^a-c]", "b", false),
            ("[^a-c]x", "dx", true),
            ("[\\]]", "]", true),
            ("[]", "]", false),
            ("[ab", "b", true),
            ("\\*", "*", true),
            ("\\*", "a", false),
            ("a\\", "a\\", true),
            ("A", "a", false),
        ] {
            let found = matches(pattern.as_bytes(), text.as_bytes(), false);
            assert_eq!(found, expected, "{pattern:?} on {text:?}");
        }
    }

    #[test]
    fn can_ignore_case() {
        assert!(matches(b"MAX[L-N]*y", b"maxmemorY", true));
    }

    #[test]
    fn many_stars_cost_little() {
        let pattern = "a*".repeat(10_000) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 50_000], false));
    }
}
