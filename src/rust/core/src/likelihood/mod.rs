//! Models given by a likelihood in several linear predictors, and the Cox model.
//!
//! A unit's change is a Newton step on the other units' likelihood, with their observed information.
//! Its PVSI and p-value come from the responses that it might have had instead.

pub mod censoring;
mod cluster_mode;
pub mod clusters;
pub mod covariance;
pub mod cox;
mod dispersion;
pub mod expansion;
mod grid;
mod group;
mod jet;
pub mod latent;
pub mod law;
pub mod marginal;
pub mod model;
mod prospect;
pub mod refit;
pub mod response;
mod row;
pub mod row_parts;
pub mod summary;
mod tail;

/// What deleting a unit does, and might have done.
pub struct Effect {
    /// The coefficients with the unit less those without; NaN for any that is lost with it.
    pub change: Vec<f64>,
    pub pvsi: f64,
    pub p_value: f64,
}

/// Outcomes whose influence differs by less than this share count as equally influential.
const TIED: f64 = 1e-7;

/// A category counted from zero; a value and its binomial trials; or the ends of an interval.
pub type Observed = [f64; 2];
