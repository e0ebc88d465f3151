//! Plays the conversations in `suite/transcripts`, whose README describes their format.

mod play;
mod record;
mod script;

use std::path::{Path, PathBuf};
use std::{env, fs};

use blitzkv_client_tests::{Protocol, Server, Storage};

use play::Player;
use script::Script;

#[test]
fn plain() {
    play_all(Storage::Plain, |_| true);
}

#[test]
fn compressed() {
    play_all(Storage::Compressed, Script::stores_rows);
}

#[test]
fn cached() {
    play_all(Storage::Cached, Script::stores_rows);
}

#[test]
fn elements() {
    play_all(Storage::Elements, Script::codes_elements);
}

#[test]
fn cold() {
    play_all(Storage::Cold, |it| it.stores_rows() || it.codes_elements());
}

fn play_all(storage: Storage, applies: fn(&Script) -> bool) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("transcripts");
    let chosen = env::var_os("BLITZKV_TRANSCRIPTS").map_or(folder, PathBuf::from);
    let mut scripts: Vec<Script> = files_in(&chosen).into_iter().map(Script::read).collect();
    scripts.retain(applies);
    assert!(!scripts.is_empty(), "no transcript in {}", chosen.display());

    let server = Server::start(storage.flags());
    let mut player = Player::new(&server, storage);
    for mut script in scripts {
        if storage == Storage::Plain && env::var_os("BLITZKV_RECORD").is_some() {
            script = record::fill_in(&mut player, &script);
        }
        for protocol in Protocol::BOTH {
            player.play(&script, protocol);
        }
    }
    assert_eq!(player.failures(), 0, "lines failed with {storage:?} rows");
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.into()];
    }
    let entries = fs::read_dir(path).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "txt"));
    files.sort();
    files
}
