//! A GLM at its fit, as a weighted least-squares problem.

use super::family::{Family, Kind};
use crate::gaussian::specification::Setup;

pub struct Working<'a> {
    pub family: Family,
    /// False for a quasi-likelihood, whose p-values stay Gaussian.
    pub has_likelihood: bool,
    pub responses: &'a [f64],
    pub prior_weights: &'a [f64],
    pub eta: &'a [f64],
    /// The working weights, without the dispersion.
    pub weights: &'a [f64],
    pub dispersion: f64,
    pub auxiliary: f64,
    /// The linear predictor at which the kernel's residuals are taken, if that is not `eta`. See
    /// [`Self::recentred`].
    pub centres: Vec<f64>,
}

impl Working<'_> {
    /// A mixed model's kernel is solved afresh, and its fit lies a little way from the effects' mode.
    pub fn recentred(mut self, setup: &Setup) -> Self {
        let centre = |(row, (correction, residual)): (usize, (&f64, &f64))| {
            let (eta, scale) = (self.eta[row], self.weights[row].sqrt());
            let score =
                self.family.scoring(self.responses[row], self.prior_weights[row], eta, self.auxiliary).0;
            eta + (score * self.score_scale() / scale + correction - residual) / scale
        };
        self.centres =
            setup.corrections.iter().zip(setup.problem.residuals).enumerate().map(centre).collect();
        self
    }

    #[inline]
    pub(super) fn centre(&self, row: usize) -> f64 {
        self.centres.get(row).copied().unwrap_or(self.eta[row])
    }

    /// What `Family::scoring` divides by and the working weights do not.
    pub(super) fn score_scale(&self) -> f64 {
        match self.family.kind {
            Kind::Gaussian => self.auxiliary.powi(2),
            Kind::Gamma => self.auxiliary.recip(),
            _ => 1.0,
        }
    }
}
