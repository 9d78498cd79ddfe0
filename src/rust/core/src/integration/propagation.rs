//! Expectation propagation (Minka 2001), with all the sites updated at once.
//!
//! Each site is chosen so that replacing it by its row's true likelihood would change neither the
//! mass, the mean nor the variance of the row's linear predictor. That gives posterior means, where
//! Laplace's method gives modes. A Gaussian likelihood is its own site.

use super::batch::Batch;
use super::latent::{Design, Latent, Site};
use super::response::Response;
use super::tilt::{Normal, Observation, POINTLIKE, Tilted, grade, quadratic};
use crate::error::Result;
use crate::runtime::Runtime;

const MOST_SWEEPS: usize = 100;
/// Sweeps that run out while moving less than this have reached the error of the quadrature.
const STALLED: f64 = 5e-3;
/// Rows that need finer rules than these are tilted one at a time.
const BATCHED_GRADES: usize = 6;

/// A row's rule only ever gets finer, since one that went back and forth would stop convergence.
struct Rules {
    grades: Vec<usize>,
    batches: [Batch; BATCHED_GRADES],
}

/// The data, with NaN for a response that is left out.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub response: Response,
    pub responses: &'a [f64],
    pub weights: &'a [f64],
}

impl Rows<'_> {
    /// Sites from one step of Fisher scoring at these linear predictors.
    pub fn first_sites(&self, eta: &[f64]) -> Vec<Site> {
        let site = |row: usize| {
            let (slope, precision) = self.response.scoring(self.responses[row], self.weights[row], eta[row]);
            Site { centre: eta[row], value: 0.0, slope, precision }
        };
        (0..eta.len()).map(site).collect()
    }

    /// Sweeps until no mean or standard deviation moves by more than `tolerance` standard deviations.
    pub fn propagate(
        &self,
        runtime: &Runtime,
        design: &Design,
        start: &[Site],
        tolerance: f64,
    ) -> Result<Option<Latent>> {
        let (mut constants, mut last) = (Vec::with_capacity(start.len()), (f64::NAN, 0.0));
        for (&y, &weight) in self.responses.iter().zip(self.weights) {
            if !(self.response.is_linear() && weight == last.0) {
                last = (weight, self.response.constant(y, weight));
            }
            constants.push(last.1);
        }
        let site = |row: usize| match self.responses[row] {
            y if y.is_nan() => Site { centre: start[row].centre, ..Site::default() },
            y if self.response.is_linear() => {
                let precision = self.weights[row] / self.response.auxiliary.powi(2);
                Site { centre: y, value: constants[row], slope: 0.0, precision }
            }
            _ => start[row],
        };
        let Some(mut latent) = design.solve((0..start.len()).map(site).collect()) else { return Ok(None) };
        if self.response.is_linear() {
            return Ok(Some(latent));
        }
        let (mut variances, mut share, mut last_change) = (design.variances(&latent), 1.0_f64, f64::INFINITY);
        let mut rules = Rules { grades: vec![0; start.len()], batches: Default::default() };
        for _ in 0..MOST_SWEEPS {
            runtime.check()?;
            let sites = self.sweep(&latent.sites, &variances, &constants, share, &mut rules);
            let Some(next) = design.solve(sites) else {
                share *= 0.5;
                if share < 0.01 {
                    break;
                }
                continue;
            };
            let next_variances = design.variances(&next);
            let moved = |row: usize| {
                let (gap, variance) =
                    (next.sites[row].centre - latent.sites[row].centre, next_variances[row]);
                (gap * gap + 0.25 * (variance - variances[row]).powi(2) / variance) / variance
            };
            let change = (0..start.len()).map(moved).fold(0.0, f64::max).sqrt() / share;
            (latent, variances) = (next, next_variances);
            if change < tolerance {
                return Ok(Some(latent));
            }
            // Sites that share information overshoot together, and then take shorter steps.
            share = if change > 0.9 * last_change { (0.7 * share).max(0.2) } else { share };
            last_change = change;
        }
        Ok((last_change < STALLED).then_some(latent))
    }

    /// Moves each site this `share` of the way to the one that matches its moments.
    fn sweep(
        &self,
        sites: &[Site],
        variances: &[f64],
        constants: &[f64],
        share: f64,
        rules: &mut Rules,
    ) -> Vec<Site> {
        let Rules { grades, batches } = rules;
        let marginal = |row: usize| Normal { mean: sites[row].centre, variance: variances[row] };
        let cavity = |row: usize| {
            let variance = variances[row] / (1.0 - sites[row].precision * variances[row]);
            Normal { mean: sites[row].centre - variance * sites[row].slope, variance }
        };
        let mut moved = sites.to_vec();
        let mut update = |row: usize, tilted: Option<Tilted>| {
            let (cavity, y, weight) = (cavity(row), self.responses[row], self.weights[row]);
            let tilted = tilted.unwrap_or_else(|| {
                Observation { response: self.response, y, weight }.tilt(cavity, marginal(row))
            });
            let mut new = sites[row].about(tilted.after.mean);
            let growth = if cavity.variance > 0.0 { cavity.variance / tilted.after.variance } else { 1.0 };
            new.slope += share * (tilted.pull - new.slope);
            new.precision += share * (tilted.stiffness * growth - new.precision);
            let bare = Site { value: 0.0, ..new }.about(cavity.mean);
            let mass = quadratic(cavity, bare.value, bare.slope, bare.precision).ln_mass;
            moved[row] = Site { value: constants[row] + tilted.ln_mass - mass, ..new };
        };
        batches.iter_mut().for_each(Batch::clear);
        for row in (0..sites.len()).filter(|&row| !self.responses[row].is_nan()) {
            let (centre, sd) = (sites[row].centre, variances[row].sqrt());
            let spread = sd / self.response.length_scale(centre);
            grades[row] = grades[row].max(grade(spread).min(BATCHED_GRADES));
            match batches.get_mut(grades[row]).filter(|_| spread * spread > POINTLIKE) {
                Some(batch) => {
                    batch.push(row, (self.responses[row], self.weights[row]), cavity(row), (centre, sd))
                }
                None => update(row, None),
            }
        }
        for (grade, batch) in batches.iter().enumerate().filter(|entry| !entry.1.rows.is_empty()) {
            for (&row, tilted) in batch.rows.iter().zip(batch.tilt(self.response, grade)) {
                update(row, tilted.is_near(marginal(row)).then_some(tilted));
            }
        }
        moved
    }
}
