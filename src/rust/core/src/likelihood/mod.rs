//! Models given by a likelihood in several linear predictors, and the Cox model.
//!
//! A unit's change is a Newton step on the other units' likelihood, with their observed information.
//! Its PVSI and p-value come from the responses that it might have had instead.

pub mod censoring;
mod climb;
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
pub mod response;
mod row;
pub mod row_parts;
mod square;
pub mod summary;
mod tail;
mod walker;

/// What deleting a unit does, and might have done.
pub struct Effect {
    /// The coefficients with the unit less those without; NaN for any that is lost with it.
    pub change: Vec<f64>,
    pub pvsi: f64,
    pub p_value: f64,
}

/// The coefficients without some rows.
pub struct Refit {
    /// NaN for any that is lost with them.
    pub estimate: Vec<f64>,
    /// Whether the likelihood rises for ever along each, so that its estimate is only where the search ended.
    pub is_infinite: Vec<bool>,
}

/// Outcomes whose influence differs by less than this share count as equally influential.
const TIED: f64 = 1e-7;
