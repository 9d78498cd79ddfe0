//! The Monte Carlo engine.
//!
//! Every method produces the same thing: scenarios for the unit's data, each with a predictive
//! mass and a value. Every quantity is also computed without each batch of consecutive draws,
//! and that jackknife gives the bias corrections and standard errors.

pub mod batches;
pub mod decision;
pub mod estimate;
pub mod folds;
pub mod native;
pub mod neighbours;
pub mod psis;
pub mod regression;
pub mod reweight;
pub mod support;
pub mod tail;
pub mod weigh;
