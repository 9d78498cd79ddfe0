//! Least squares with absorbed fixed effects or instruments, and exact deletion from it.
//!
//! Rows are weighted throughout, and coefficients are whitened by the root of their precision.

pub mod change;
mod downdate;
pub mod effects;
pub mod exchange;
pub mod fit;
pub mod influence;
mod inverse;
mod pivoted;
mod refit;
mod removal;
pub mod report;
mod schur;
