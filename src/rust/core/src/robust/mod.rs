//! Tests under sandwich errors, and the sets of units that overturn them.
//!
//! A [`regression::Regression`] never changes. A [`sample::Sample`] is that regression with some
//! units deleted, kept exact by downdating, and the searches move from one sample to another.

pub mod block_power;
pub mod classes;
mod design;
mod downdate;
pub mod errors;
pub mod expected;
pub mod fragility;
pub mod goal;
mod greedy;
pub mod mean_shift;
mod proof;
pub mod regression;
pub mod rotation;
mod sample;
