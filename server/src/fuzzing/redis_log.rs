//! Reads Redis's append-only file. What its commands then do is for the `commands` target.

use std::io::BufReader;
use std::path::Path;

use crate::formats::aof::redis;
use crate::formats::rdb;

type Commands = Vec<Vec<Vec<u8>>>;

/// Takes `data` as a manifest and as a part.
pub fn read_redis_log(mut data: &[u8]) {
    for name in redis::part_names(data).unwrap_or_default() {
        assert_eq!(Path::new(&name).file_name(), Some(&*name));
    }
    if redis::has_preamble(&mut data).expect("memory can be read") {
        let Ok(mut preamble) = rdb::Reader::new(&mut data) else {
            return;
        };
        // What follows a wrong checksum is read all the same, as a fuzzer cannot put one right.
        while let Ok(Some(_)) = preamble.next_entry() {}
    }
    let (commands, end) = read(data, data.len().max(1));
    assert_eq!(read(data, 1 + data.len() % 7), (commands.clone(), end));
    // A cut at the torn end mends the file, and any other cut only loses the last commands.
    if let Some(Some(torn)) = end {
        let mended = read(&data[..torn as usize], 64);
        assert_eq!(mended, (commands.clone(), Some(None)));
    }
    assert!(commands.starts_with(&read(&data[..data.len() / 2], 64).0));
}

/// The commands and, unless the part is damaged, its torn end.
fn read(part: &[u8], read_bytes: usize) -> (Commands, Option<Option<u64>>) {
    let mut commands = Commands::new();
    let end = redis::read_commands(BufReader::with_capacity(read_bytes, part), 0, |words| {
        assert!(!words.is_empty());
        commands.push(words.iter().map(|word| word.to_vec()).collect());
        Ok(())
    });
    (commands, end.ok())
}

#[cfg(test)]
mod tests {
    use std::fs;

    #[test]
    fn the_seeds_pass_with_any_byte_changed() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/redis-aof");
        let seeds: Vec<_> = fs::read_dir(folder).unwrap().collect();
        assert!(!seeds.is_empty());
        let mut random = fastrand::Rng::with_seed(1);
        for seed in seeds {
            let bytes = fs::read(seed.unwrap().path()).unwrap();
            for at in 0..bytes.len() {
                let mut changed = bytes.clone();
                changed[at] = *random.choice(b"\0\n\r#$*-019a").unwrap();
                super::read_redis_log(&changed);
            }
        }
    }
}
