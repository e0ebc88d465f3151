//! Training stays within the memory that it announces. The allocator counts every thread, so this
//! is a program of its own with one test.

// An allocator cannot be written without it; this one only counts and passes on.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use blitzkv_codec::{Field, Model, Sample, TrainOptions};
use fastrand::Rng;

const SAMPLE_BYTES: usize = 768 << 10;
/// What Zstandard may hold at the same time, which bypasses this allocator.
const UNCOUNTED_BYTES: usize = 2 << 20;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(
            HELD.fetch_add(layout.size(), Relaxed) + layout.size(),
            Relaxed,
        );
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

type Table = fn(&mut Rng) -> Vec<(String, String)>;

fn letters(random: &mut Rng, count: usize) -> String {
    (0..count).map(|_| random.lowercase()).collect()
}

fn joined(count: usize, separator: &str, part: impl FnMut(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

fn string(value: String) -> Vec<(String, String)> {
    vec![(String::new(), value)]
}

/// Shapes with much work for each byte of their sample.
const TABLES: [(&str, Table); 8] = [
    ("short strings", |random| {
        string(letters(random, 3) + " " + &letters(random, 2))
    }),
    ("wide rows", |random| {
        let cell = |column: u32| (column.to_string(), random.u32(..9 + column).to_string());
        (0..200).map(cell).collect()
    }),
    ("sparse rows", |random| {
        let cell = |_| (random.u32(..1000).to_string(), random.u8(..).to_string());
        (0..12).map(cell).collect()
    }),
    ("maps", |random| {
        let cell = |_| (letters(random, 4), random.u8(..).to_string());
        (0..50).map(cell).collect()
    }),
    ("arrays", |random| {
        let count = random.usize(1..200);
        string(format!(
            "[{}]",
            joined(count, ",", |_| format!("\"{}\"", letters(random, 2)))
        ))
    }),
    ("objects", |random| {
        let member = |at| format!("\"{at}\":{}", random.u16(..));
        string(format!("{{{}}}", joined(20, ",", member)))
    }),
    ("serialized", |random| {
        string(joined(20, "", |at| {
            format!("\u{1}key{at}\u{2}{}", letters(random, 1 + at % 3))
        }))
    }),
    ("pages", |random| {
        let word = |_| letters(&mut Rng::with_seed(random.u64(..2000)), 6);
        string(joined(2000, " ", word))
    }),
];

#[test]
fn training_takes_no_more_memory_than_announced() {
    let mut random = Rng::with_seed(1);
    let mut excesses = Vec::new();
    for (name, table) in TABLES {
        let mut sample = Sample::new();
        while sample.bytes() < SAMPLE_BYTES {
            let row = table(&mut random);
            let fields = row.iter().map(|it| (it.0.as_bytes(), it.1.as_bytes()));
            sample.push(&fields.collect::<Vec<Field>>());
        }
        let options = TrainOptions {
            population_rows: 10 * sample.rows() as u64,
            ..TrainOptions::default()
        };
        let before = HELD.load(Relaxed);
        PEAK.store(before, Relaxed);
        Model::try_train(&sample, &options).unwrap();
        let taken = PEAK.load(Relaxed) - before + UNCOUNTED_BYTES;
        let announced = Model::training_bytes_max(sample.bytes(), sample.rows());
        println!("{name}: {} of {} KiB", taken >> 10, announced >> 10);
        excesses.extend((taken > announced).then_some(name));
    }
    assert!(excesses.is_empty(), "{excesses:?}");
}
