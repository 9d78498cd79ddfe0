//! Tail probabilities that keep their relative accuracy.

pub mod beta;
pub mod mixture;
pub mod student;
