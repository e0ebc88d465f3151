//! Structure learning: a greedy search for the Bayesian network over a row's columns.
//!
//! Every column starts alone. The search then keeps making the one move that saves most, be it a
//! new parent or a base to subtract, as long as no cycle results. A quick screening on part of the
//! rows ranks the possible parents, and one is tried in full only when its promise tops the gains
//! already known. The work is thus spent where the bits are, and can be capped.

mod choice;
mod moves;
mod past;
mod screening;
mod search;

pub(super) use choice::{Choice, coding_order, groupings, parent};
pub(super) use search::search;
