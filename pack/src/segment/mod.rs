//! Segments: runs of records that are trained on, coded and checked as one.

mod decode;
mod encode;

pub(crate) use decode::{PageDecoder, read_model};
pub(crate) use encode::{Batch, Coded};
