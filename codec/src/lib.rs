//! Row-by-row semantic compression with learned column models and delayed coding, after
//! Blitzcrank (Qiao, Gao and Zhang, VLDB 2024).
//!
//! A [`Model`] is trained on a [`Sample`] of rows, with no schema. It then codes each row by
//! itself, and gives back exactly the same bytes in the same field order, whatever the row holds.
//!
//! ```
//! use blitzkv_codec::{Encoder, Field, Model, RowBuffer, Sample, TrainOptions};
//!
//! let mut sample = Sample::new();
//! for order in 0..1000 {
//!     let price = format!("{}.{}0", order % 90, order % 7);
//!     sample.push(&[(b"status", b"shipped"), (b"price", price.as_bytes())]);
//! }
//! let model = Model::try_train(&sample, &TrainOptions::default())?;
//!
//! let row: [Field; 2] = [(b"status", b"shipped"), (b"price", b"19.50")];
//! let mut coded = Vec::new();
//! model.encode(&row, &mut Encoder::default(), &mut coded);
//! assert!(coded.len() <= 3);
//!
//! let mut decoded = RowBuffer::default();
//! model.decode(&coded, &mut decoded)?;
//! assert!(decoded.iter().eq(row));
//! # Ok::<(), blitzkv_codec::Error>(())
//! ```
//!
//! From the bottom up: [`coder`] turns symbols into bytes, `table` holds their distributions,
//! `value` models numbers and texts, `row` joins those into columns and rows, and `learn` chooses
//! and fits them all. [`block`] codes several rows together, for archives.

#![warn(missing_docs)]
// What only the code for vectors uses.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

pub mod block;
mod buffer;
pub mod coder;
mod dictionary;
mod error;
mod lanes;
mod learn;
mod literals;
mod memory;
mod model;
mod output;
mod report;
mod row;
mod sample;
mod scratch;
mod table;
mod value;
mod varint;
mod vector;
mod wire;

pub use buffer::{Encoder, RowBuffer};
pub use error::Error;
pub use model::{Model, Preference, TrainOptions};
pub use report::FieldReport;
pub use row::Edit;
pub use sample::Sample;

/// A name and a value. A plain string is a row of one field with an empty name.
pub type Field<'a> = (&'a [u8], &'a [u8]);
