//! A unit's log-likelihood for many responses and many draws, as one matrix product.
//!
//! The draws' side has a natural parameter per row, some columns for the auxiliary parameter, a
//! column of ones and the log normaliser. The responses' side has the matching statistics.

use super::family::Kind;
use super::link::Link;
use super::unit::Unit;
use crate::distribution::beta::ln_rising;
use crate::error::Result;
use crate::numeric::dense::{column_mut, multiply_into};
use crate::numeric::simd::{dispatch, exp, softplus};
use crate::runtime::{Runtime, pieces};
use faer::reborrow::ReborrowMut;
use faer::{Accum, Mat, MatMut, MatRef};
use std::f64::consts::PI;

/// Rows whose natural parameters are held at once.
pub const CHUNK: usize = 192;

struct Parameters {
    values: Mat<f64>,
    /// Gaussian responses are measured from these, so that their squares do not cancel.
    origins: Vec<f64>,
}

pub struct Likelihood<'a> {
    unit: &'a Unit<'a>,
    /// ln Γ(y + wθ) does not factor, so it is interpolated between these values of ln θ.
    knots: Vec<f64>,
    cached: Option<Parameters>,
}

impl<'a> Likelihood<'a> {
    pub(super) fn new(unit: &'a Unit<'a>) -> Self {
        let mut knots = Vec::new();
        if unit.model.family.kind == Kind::NegativeBinomial {
            let (low, high) = unit
                .draws
                .auxiliary
                .iter()
                .fold((f64::MAX, 0.0_f64), |(low, high), &size| (low.min(size), high.max(size)));
            let (centre, half) = (0.5 * (high.ln() + low.ln()), 0.5 * (high / low).ln());
            let count = if half < 1e-9 { 1 } else { (8.0 + 8.0 * half).min(96.0) as usize };
            knots =
                (0..count).map(|k| centre + half * (PI * (k as f64 + 0.5) / count as f64).cos()).collect();
        }
        let mut likelihood = Self { unit, knots, cached: None };
        likelihood.cached = (unit.rows.len() <= CHUNK).then(|| likelihood.parameters(unit.rows));
        likelihood
    }

    /// Responses to evaluate at a time: few enough to stay in cache, unless every tile has to
    /// recompute the parameters.
    pub fn tile_width(&self) -> usize {
        if self.cached.is_some() { 16 } else { CHUNK }
    }

    fn shared(&self) -> usize {
        match self.unit.model.family.kind {
            Kind::Binomial | Kind::Poisson => 0,
            Kind::Gaussian | Kind::Gamma => 1,
            Kind::NegativeBinomial => self.knots.len(),
        }
    }

    fn parameters(&self, rows: &[usize]) -> Parameters {
        let (family, auxiliary, count) =
            (self.unit.model.family, self.unit.draws.auxiliary, self.unit.draws.count());
        let mut values = self.unit.predictors(rows, 0..count, true);
        let origins: Vec<f64> = (0..rows.len())
            .map(|i| if family.kind == Kind::Gaussian { family.mean(values[(0, i)]) } else { 0.0 })
            .collect();
        values.resize_with(count, rows.len() + self.shared() + 2, |_, _| 0.0);
        let (mut natural, mut rest) = values.split_at_col_mut(rows.len());
        for (i, &row) in rows.iter().enumerate() {
            let (eta, normaliser) =
                (column_mut(natural.rb_mut(), i), column_mut(rest.rb_mut(), self.shared() + 1));
            self.to_natural(eta, normaliser, self.unit.model.weights[row], origins[i]);
        }
        column_mut(rest.rb_mut(), self.shared()).fill(1.0);
        for (draw, &value) in auxiliary.iter().enumerate().filter(|_| self.shared() > 0) {
            match family.kind {
                Kind::Gaussian => {
                    rest[(draw, 0)] = -0.5 / (value * value);
                    rest[(draw, 2)] -= rows.len() as f64 * value.ln();
                }
                Kind::Gamma => rest[(draw, 0)] = value,
                _ => self
                    .interpolation(value.ln())
                    .into_iter()
                    .enumerate()
                    .for_each(|(k, weight)| rest[(draw, k)] = weight),
            }
        }
        Parameters { values, origins }
    }

    /// Barycentric weights on the Chebyshev knots.
    fn interpolation(&self, at: f64) -> Vec<f64> {
        let term = |(k, knot): (usize, &f64)| {
            let sine = (PI * (k as f64 + 0.5) / self.knots.len() as f64).sin();
            (if k % 2 == 0 { sine } else { -sine }) / if at == *knot { 1e-200 } else { at - knot }
        };
        let terms: Vec<f64> = self.knots.iter().enumerate().map(term).collect();
        let total: f64 = terms.iter().sum();
        terms.into_iter().map(|term| term / total).collect()
    }

    /// Turns one row's linear predictors into natural parameters, and adds its log normaliser.
    fn to_natural(&self, eta: &mut [f64], normaliser: &mut [f64], weight: f64, origin: f64) {
        let family = self.unit.model.family;
        let pairs = eta.iter_mut().zip(normaliser);
        match (family.kind, family.link) {
            (Kind::Binomial, Link::Logit) => dispatch(
                #[inline(always)]
                || {
                    for (eta, total) in pairs {
                        *total -= weight * softplus(*eta)
                    }
                },
            ),
            (Kind::Poisson, Link::Log) => dispatch(
                #[inline(always)]
                || {
                    for (eta, total) in pairs {
                        *total -= weight * exp(*eta)
                    }
                },
            ),
            _ => {
                for ((eta, total), &auxiliary) in pairs.zip(self.unit.draws.auxiliary) {
                    let (mean, size) = (family.mean(*eta), weight * auxiliary);
                    let (natural, normaliser) = match family.kind {
                        Kind::Binomial => {
                            let (success, failure) = family.link.ln_chances(*eta);
                            (success - failure, weight * failure)
                        }
                        Kind::Poisson => (mean.ln(), -weight * mean),
                        Kind::NegativeBinomial => {
                            (-(auxiliary / mean).ln_1p(), -size * (mean / auxiliary).ln_1p())
                        }
                        Kind::Gamma => (-size / mean, size * (size / mean).ln() - libm::lgamma(size)),
                        Kind::Gaussian => {
                            let pull = weight * (mean - origin) / (auxiliary * auxiliary);
                            (pull, -0.5 * pull * (mean - origin))
                        }
                    };
                    *eta = natural;
                    *total += normaliser;
                }
            }
        }
    }

    fn statistics(&self, rows: &[usize], origins: &[f64], responses: MatRef<'_, f64>) -> Mat<f64> {
        let (family, first_shared) = (self.unit.model.family, rows.len());
        let mut statistics = Mat::zeros(rows.len() + self.shared() + 2, responses.ncols());
        for j in 0..responses.ncols() {
            let out = statistics.col_as_slice_mut(j);
            for (i, &row) in rows.iter().enumerate() {
                let (y, weight) = (responses[(i, j)] - origins[i], self.unit.model.weights[row]);
                out[i] = y;
                match family.kind {
                    Kind::Gaussian => out[first_shared] += weight * y * y,
                    Kind::Gamma => out[first_shared] += weight * y.ln(),
                    _ => self
                        .knots
                        .iter()
                        .enumerate()
                        .for_each(|(k, knot)| out[first_shared + k] += ln_rising(weight * knot.exp(), y)),
                }
                // Only a single row's outcomes are ever listed with their probabilities.
                if self.unit.rows.len() == 1 {
                    out[first_shared + self.shared()] = family.ln_base(y, weight);
                }
            }
            out[first_shared + self.shared() + 1] = 1.0;
        }
        statistics
    }

    /// `responses` and `out` have a column per scenario.
    pub fn evaluate(
        &self,
        runtime: &Runtime,
        responses: MatRef<'_, f64>,
        mut out: MatMut<'_, f64>,
    ) -> Result<()> {
        for chunk in pieces(self.unit.rows.len(), CHUNK) {
            runtime.check()?;
            let rows = &self.unit.rows[chunk.clone()];
            let mut computed = None;
            let parameters = self.cached.as_ref().unwrap_or_else(|| computed.insert(self.parameters(rows)));
            let statistics =
                self.statistics(rows, &parameters.origins, responses.subrows(chunk.start, chunk.len()));
            let mode = if chunk.start == 0 { Accum::Replace } else { Accum::Add };
            multiply_into(out.rb_mut(), mode, parameters.values.as_ref(), statistics.as_ref());
        }
        Ok(())
    }
}
