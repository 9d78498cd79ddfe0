//! What random effects take from a unit's evidence about a dispersion.
//!
//! A dispersion's score is about a squared residual, and the effects absorb part of each residual. With H
//! their hat matrix, the scores of rows i and j then have (δᵢⱼ − Hᵢⱼ)² times the covariance that known
//! effects would give. That is exact for Gaussian responses.

use super::expansion::Expansion;
use super::law::Law;
use super::model::{Entry, Row};
use crate::numeric::dense::multiply;
use faer::Mat;
use std::collections::BTreeMap;

/// A group's sums for the terms off the diagonal of H. Each dispersion parameter has its rows' information
/// on the touched effects, weighted by their scores' standard deviations.
#[derive(Default)]
pub struct SharedResiduals(BTreeMap<usize, Mat<f64>>);

impl Expansion<'_> {
    /// The dispersion's linear predictor, if there are random effects as well.
    pub(super) fn absorbed_dispersion(&self) -> Option<usize> {
        let Law::Response(response) = &self.model.law else { return None };
        response.places()[1].filter(|_| self.parameters.len() > self.model.fixed)
    }

    fn mean_effects<'r>(&self, row: &'r Row) -> impl Iterator<Item = &'r Entry> + Clone {
        let fixed = self.model.fixed;
        row.entries.iter().filter(move |entry| entry.predictor == 0 && entry.parameter >= fixed)
    }

    /// Hᵢᵢ, for a loaded row with this `information` on its mean.
    pub(super) fn absorbed_share(&self, row: &Row, information: f64) -> f64 {
        let (effects, fixed) = (self.mean_effects(row), self.model.fixed);
        let pairs = effects.clone().flat_map(|a| effects.clone().map(move |b| (a, b)));
        let term = |(a, b): (&Entry, &Entry)| {
            a.value * b.value * self.covariance.conditional.at(a.parameter - fixed, b.parameter - fixed)
        };
        (row.weight * information * pairs.map(term).sum::<f64>()).clamp(0.0, 0.99)
    }
}

impl SharedResiduals {
    /// `information` is the row's on its mean, and `spread` the standard deviation of its score in predictor `k`.
    pub fn add(
        &mut self,
        fit: &Expansion,
        row: &Row,
        touched: &[usize],
        k: usize,
        [information, spread]: [f64; 2],
    ) {
        let (fixed, effects) = (fit.model.fixed, fit.mean_effects(row));
        let (order, place) =
            (touched.len() - fixed, |entry: &Entry| fit.place_among(touched, entry.parameter) - fixed);
        for entry in row.entries.iter().filter(|entry| entry.predictor == k) {
            let sum = self.0.entry(entry.parameter).or_insert_with(|| Mat::zeros(order, order));
            let factor = entry.value * spread * row.weight * information;
            for (a, b) in effects.clone().flat_map(|a| effects.clone().map(move |b| (a, b))) {
                sum[(place(a), place(b))] += factor * a.value * b.value;
            }
        }
    }

    /// Adds the sum over every i and j, the diagonal too, of the Hᵢⱼ² terms.
    pub fn add_to(&self, variance: &mut Mat<f64>, fit: &Expansion, touched: &[usize]) {
        let (fixed, effects) = (fit.model.fixed, &touched[fit.model.fixed..]);
        let entry =
            |i: usize, j: usize| fit.covariance.conditional.at(effects[i] - fixed, effects[j] - fixed);
        let covariance = Mat::from_fn(effects.len(), effects.len(), entry);
        let products: Vec<_> =
            self.0.iter().map(|(&at, sum)| (at, multiply(covariance.as_ref(), sum.as_ref()))).collect();
        for ((k, left), (l, right)) in products.iter().flat_map(|a| products.iter().map(move |b| (a, b))) {
            variance[(*k, *l)] += (0..effects.len()).map(|j| left.row(j) * right.col(j)).sum::<f64>();
        }
    }
}
