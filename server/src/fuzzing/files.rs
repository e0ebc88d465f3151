//! Loads files whose checksums have been put right, since a fuzzer would never get past them.

use crate::formats::frames::{FILE_HEADER_BYTES, FRAME_HEADER_BYTES, FileKind, Frame, FrameWriter};
use crate::formats::rdb;
use crate::formats::snapshot::{self, Expired, Snapshot};
use crate::store::{ShardSet, Store};

/// Takes `data` as a file and as a payload. Whatever is read must survive a `DUMP` and a snapshot.
pub fn load_rdb(data: &[u8]) {
    let store = Box::<Store>::default();
    let keep = |entry: &rdb::Entry| {
        let payload = rdb::write_dump(&entry.value, rdb::Dialect::Redis);
        assert_eq!(
            rdb::read_dump(&payload).map(|it| it.items).as_ref(),
            Ok(&entry.value.items)
        );
        let entry = rdb::Entry {
            database: 0,
            ..entry.clone()
        };
        snapshot::put_key(&store, &entry).expect("a value that was read can be stored");
    };
    if let Ok(value) = rdb::read_dump(&[data, &rdb::CRC64.checksum(data).to_le_bytes()].concat()) {
        keep(&rdb::Entry {
            value,
            ..rdb::Entry::default()
        });
    }
    if let Ok(mut reader) = rdb::Reader::new(data) {
        while let Ok(Some(entry)) = reader.next_entry() {
            keep(entry);
        }
    }
    use_every_key(&store);
}

pub fn load_snapshot(data: &[u8]) {
    let _ = snapshot::Reader::new(data);
    let store = Box::<Store>::default();
    if snapshot::load(&store, &resealed(data)[..], Expired::Drop).is_ok() {
        use_every_key(&store);
    }
}

fn resealed(data: &[u8]) -> Vec<u8> {
    let (mut file, mut frame) = (Vec::new(), Frame::default());
    let mut writer = FrameWriter::new(&mut file, FileKind::Snapshot).expect("memory takes writes");
    let mut rest = data.get(FILE_HEADER_BYTES..).unwrap_or_default();
    while let Some(&[a, b, c, ..]) = rest.split_off(..FRAME_HEADER_BYTES) {
        let payload;
        (payload, rest) = rest.split_at(rest.len().min(u32::from_le_bytes([a, b, c, 0]) as usize));
        frame.buffer().extend_from_slice(payload);
        writer.write(&mut frame).expect("memory takes writes");
    }
    file
}

fn use_every_key(store: &Store) {
    let header = store
        .lock(ShardSet::ALL, 0)
        .begin_snapshot()
        .expect("no other snapshot runs");
    let mut file = Vec::new();
    let written =
        snapshot::write(Snapshot::new(store, header), &mut file).expect("memory takes writes");
    let mut reader = snapshot::Reader::new(&file[..]).expect("a new snapshot has a start");
    while reader
        .next_item()
        .expect("a new snapshot can be read")
        .is_some()
    {}

    let mut count = 0;
    for database in 0..store.database_count() {
        let (mut db, mut keys) = (store.lock(ShardSet::ALL, database), Vec::new());
        count += db.key_count() as u64;
        db.scan(0, usize::MAX, |key, _| keys.push(key.to_vec()));
        for key in keys {
            let mut entry = db.entry(&key);
            if let Ok(Some(value)) = entry.value() {
                value.to_plain();
            }
            let _ = entry.set_fields(&[(b"field", b"value")]);
            entry.remove();
        }
    }
    assert_eq!(written.keys, count);
}
