//! Posterior draws for the models that the package can fit itself.

pub mod chain;
pub mod conjugate;
pub mod density;
pub mod effects;
pub mod geometry;
pub mod nuts;
pub mod tuning;
pub mod widening;

use faer::MatRef;

/// The prior on each variance of a term's effects. Their correlations are LKJ(2).
#[derive(Clone, Copy)]
pub enum VariancePrior<'a> {
    InverseGamma {
        shape: f64,
        rate: f64,
    },
    /// On the standard deviations, with these means.
    Exponential(&'a [f64]),
}

impl VariancePrior<'_> {
    /// The log prior of effect `a`'s log standard deviation, and its derivative.
    pub fn ln_density(self, a: usize, ln_sd: f64) -> (f64, f64) {
        match self {
            Self::InverseGamma { shape, rate } => {
                let ratio = rate * (-2.0 * ln_sd).exp();
                (-2.0 * shape * ln_sd - ratio, 2.0 * (ratio - shape))
            }
            Self::Exponential(means) => (ln_sd - ln_sd.exp() / means[a], 1.0 - ln_sd.exp() / means[a]),
        }
    }
}

pub struct Prior<'a> {
    /// The coefficients are normal with this mean and precision `root' root`.
    pub mean: &'a [f64],
    pub root: MatRef<'a, f64>,
    pub variances: Vec<VariancePrior<'a>>,
    /// For each term, what turns its effects into those whose standard deviations are reported.
    pub bases: Vec<MatRef<'a, f64>>,
    /// The median of the log-normal prior on the auxiliary parameter; `None` holds it fixed.
    pub auxiliary_median: Option<f64>,
}

/// Rough values from a fit. They affect the sampler's speed and not its target.
pub struct Start<'a> {
    pub eta: &'a [f64],
    pub auxiliary: f64,
    /// For each term, the lower root of a positive definite covariance.
    pub roots: Vec<MatRef<'a, f64>>,
}
