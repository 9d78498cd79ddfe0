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
use crate::numeric::simd::{add_scaled, dispatch, exp, max, softplus};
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
    /// ln θ under each draw, for the negative binomial.
    ln_sizes: Vec<f64>,
    cached: Option<Parameters>,
}

impl<'a> Likelihood<'a> {
    pub fn new(unit: &'a Unit<'a>) -> Self {
        let (mut knots, mut ln_sizes) = (Vec::new(), Vec::new());
        if unit.model.family.kind == Kind::NegativeBinomial {
            ln_sizes = unit.draws.auxiliary.iter().map(|size| size.ln()).collect();
            let (low, high) = (ln_sizes.iter().copied().fold(f64::MAX, f64::min), max(&ln_sizes));
            let (centre, half) = (0.5 * (high + low), 0.5 * (high - low));
            let count = if half < 1e-9 { 1 } else { (8.0 + 8.0 * half).min(96.0) as usize };
            knots =
                (0..count).map(|k| centre + half * (PI * (k as f64 + 0.5) / count as f64).cos()).collect();
        }
        let mut likelihood = Self { unit, knots, ln_sizes, cached: None };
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
        match family.kind {
            Kind::Gaussian => {
                for (draw, &value) in auxiliary.iter().enumerate() {
                    rest[(draw, 0)] = -0.5 / (value * value);
                    rest[(draw, 2)] -= rows.len() as f64 * value.ln();
                }
            }
            Kind::Gamma => column_mut(rest, 0).copy_from_slice(auxiliary),
            Kind::NegativeBinomial => self.interpolate(rest),
            Kind::Binomial | Kind::Poisson => {}
        }
        Parameters { values, origins }
    }

    /// Writes each draw's barycentric weights on the Chebyshev knots, a column per knot.
    fn interpolate(&self, mut out: MatMut<'_, f64>) {
        let mut totals = vec![0.0; self.ln_sizes.len()];
        for (k, &knot) in self.knots.iter().enumerate() {
            let sine = (PI * (k as f64 + 0.5) / self.knots.len() as f64).sin();
            let (signed, terms) = (if k % 2 == 0 { sine } else { -sine }, column_mut(out.rb_mut(), k));
            for (term, &at) in terms.iter_mut().zip(&self.ln_sizes) {
                *term = signed / if at == knot { 1e-200 } else { at - knot };
            }
            add_scaled(&mut totals, 1.0, terms);
        }
        for k in 0..self.knots.len() {
            column_mut(out.rb_mut(), k).iter_mut().zip(&totals).for_each(|(term, total)| *term /= total);
        }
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
            (Kind::NegativeBinomial, Link::Log) => dispatch(
                #[inline(always)]
                || {
                    let sizes = self.unit.draws.auxiliary.iter().zip(&self.ln_sizes);
                    for ((eta, total), (size, ln_size)) in pairs.zip(sizes) {
                        *total -= weight * size * softplus(*eta - ln_size);
                        *eta = -softplus(ln_size - *eta);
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
