//! One cluster after another of a mixed model: the mode of its effects, and its rows' gradients there.
//!
//! H, u and A are as in [`super::marginal`].
//! Let a row have score s, information W and determinant score c, and let v = H⁻¹ΣZ'c carry the mode's
//! own movement. With t = s + c − WZv, a row adds X't to the fixed parameters' gradient, and
//! Z'(tu' + sv' − WZH⁻¹) to that in A.

use super::clusters::Clusters;
use super::model::{Block, Model, Row};
use super::prospect::Information;
use crate::error::Result;
use crate::numeric::dense::{apply, cholesky, inverse_from, multiply, solved};
use crate::numeric::simd::dot;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};
use std::collections::BTreeSet;

/// The mode is found when Newton's next step would gain this much, which leaves the gradient smooth
/// enough to difference.
const LEAST_GAIN: f64 = 1e-19;
const MOST_STEPS: usize = 60;

/// One parameter of a covariance: a block's A is that times this matrix.
pub struct Direction<'a> {
    pub block: usize,
    pub matrix: MatRef<'a, f64>,
}

pub struct ModeSolver<'a> {
    /// With its random effects' columns rescaled, and the `blocks` as they were fitted.
    pub model: &'a Model<'a>,
    pub blocks: &'a [Block<'a>],
    pub clusters: &'a Clusters,
    pub directions: &'a [Direction<'a>],
    pub parameters: Vec<f64>,
    pub row: Row,
}

impl ModeSolver<'_> {
    fn place(&self, parameter: usize) -> usize {
        self.clusters.places[parameter - self.model.fixed].1
    }

    /// Loads a row with only its effects' entries.
    fn differentiate(&mut self, index: usize) -> f64 {
        let value = self.model.differentiate(index, &self.parameters, true, &mut self.row);
        self.row.entries.retain(|entry| entry.parameter >= self.model.fixed);
        value
    }

    /// One cluster's penalised log-likelihood, gradient and information, with its `effects` put `at` these.
    fn expand(&mut self, rows: &[usize], effects: &[usize], at: &[f64]) -> (f64, Vec<f64>, Mat<f64>) {
        effects
            .iter()
            .zip(at)
            .for_each(|(effect, &value)| self.parameters[self.model.fixed + effect] = value);
        let (mut value, mut gradient) = (-0.5 * dot(at, at), at.iter().map(|u| -u).collect::<Vec<_>>());
        let mut information = Mat::identity(at.len(), at.len());
        for &index in rows {
            value += self.differentiate(index);
            let (row, place) = (&self.row, |parameter| self.place(parameter));
            row.add_vector(&mut gradient, &row.derivatives.score, place);
            row.add_matrix(&mut information, row.weight, &row.derivatives.information, place);
        }
        (value, gradient, information)
    }

    /// Leaves the effects at their mode. Gives the value there, and the root of their information.
    pub fn mode(
        &mut self,
        runtime: &Runtime,
        rows: &[usize],
        effects: &[usize],
    ) -> Result<Option<(f64, Mat<f64>)>> {
        let mut at: Vec<f64> =
            effects.iter().map(|effect| self.parameters[self.model.fixed + effect]).collect();
        let (mut value, mut gradient, mut information) = self.expand(rows, effects, &at);
        let (mut promised, mut halvings) = (f64::INFINITY, 0..MOST_STEPS);
        for _ in 0..MOST_STEPS {
            runtime.check()?;
            if !(value + information.norm_l2() + dot(&gradient, &gradient)).is_finite() {
                break;
            }
            let lower = cholesky(information.as_ref());
            let mut step = match &lower {
                Some(lower) => solved(lower, &gradient),
                None => apply(Information::new(information)?.inverse.as_ref(), &gradient),
            };
            let promise = dot(&step, &gradient);
            // A small promise that no longer falls is rounding error.
            if promise < LEAST_GAIN || (promise < 1e-10 && promise > 0.1 * promised) {
                return Ok(lower.map(|lower| (value, lower)));
            }
            (at, (value, gradient, information), promised) = loop {
                let next: Vec<f64> = at.iter().zip(&step).map(|(from, by)| from + by).collect();
                let found = self.expand(rows, effects, &next);
                if found.0 >= value - 1e-10 * (1.0 + value.abs()) {
                    break (next, found, promise);
                }
                if halvings.next().is_none() {
                    return Ok(None);
                }
                step.iter_mut().for_each(|by| *by *= 0.5);
            };
        }
        Ok(None)
    }

    /// The covariance of what the `unit`'s rows would add to the directions' scores, given the `rest` of their
    /// cluster. A direction's score is the posterior mean of a form u'Gu. The rest put the effects at m, and
    /// the unit would move them by a normal amount with the covariance D that it resolves. So the covariance
    /// is 4m'GDG'm + 2 tr GDG'D.
    pub fn foresee(
        &mut self,
        runtime: &Runtime,
        unit: &[usize],
        rest: &[usize],
        effects: &[usize],
    ) -> Result<Mat<f64>> {
        let (count, size) = (self.directions.len(), effects.len());
        let Some((_, lower)) = self.mode(runtime, rest, effects)? else {
            return Ok(Mat::zeros(count, count));
        };
        let mut information = multiply(lower.as_ref(), lower.transpose());
        for &index in unit {
            self.differentiate(index);
            let Row { observed, eta, derivatives, outcomes, .. } = &mut self.row;
            self.model.law.outcomes(*observed, eta, derivatives, outcomes);
            let expected = outcomes.information(eta.len());
            self.row.add_matrix(&mut information, self.row.weight, &expected, |at| self.place(at));
        }
        let resolved = inverse_from(&lower) - Information::new(information)?.inverse;
        let mode: Vec<f64> =
            effects.iter().map(|effect| self.parameters[self.model.fixed + effect]).collect();
        let form = |Direction { block, matrix }: &Direction| {
            let (block, mut form) = (&self.blocks[*block], Mat::<f64>::zeros(size, size));
            let starts: BTreeSet<_> =
                unit.iter().chain(rest).map(|&index| self.place(block.parameter(index, 0))).collect();
            for start in starts {
                form.submatrix_mut(start, start, matrix.nrows(), matrix.ncols()).copy_from(0.5 * *matrix);
            }
            let form = &form + form.transpose();
            (apply(form.as_ref(), &mode), multiply(form.as_ref(), resolved.as_ref()))
        };
        let forms: Vec<_> = self.directions.iter().map(form).collect();
        Ok(Mat::from_fn(count, count, |k, l| {
            let trace: f64 = (0..size).map(|j| forms[k].1.row(j) * forms[l].1.col(j)).sum();
            4.0 * dot(&forms[k].0, &apply(resolved.as_ref(), &forms[l].0)) + 2.0 * trace
        }))
    }

    /// Visits each row's gradient. The effects are at their mode, and `inverse` is H⁻¹.
    pub fn gradients(&mut self, rows: &[usize], inverse: &Mat<f64>, mut visit: impl FnMut(usize, &[f64])) {
        let (fixed, predictors) = (self.model.fixed, self.row.eta.len());
        let (mut corrections, mut pull) = (vec![0.0; rows.len() * predictors], vec![0.0; inverse.nrows()]);
        for (&index, correction) in rows.iter().zip(corrections.chunks_exact_mut(predictors)) {
            self.differentiate(index);
            let variance = self.row.variance(|i, j| inverse[(self.place(i), self.place(j))]);
            self.model.add_determinant_score(&self.row, &variance, correction);
            self.row.add_vector(&mut pull, correction, |parameter| self.place(parameter));
        }
        let pull = apply(inverse.as_ref(), &pull);
        let (mut gradient, mut by_column) = (vec![0.0; fixed + self.directions.len()], Vec::new());
        for (&index, total) in rows.iter().zip(corrections.chunks_exact_mut(predictors)) {
            self.model.differentiate(index, &self.parameters, true, &mut self.row);
            let Row { entries, weight, derivatives, .. } = &self.row;
            // The row's WZ times a vector of effects, in predictor k.
            let weighted = |k: usize, vector: &[f64]| {
                let own = entries.iter().filter(|entry| entry.parameter >= fixed);
                let terms = own.map(|entry| {
                    derivatives.information[(k, entry.predictor)]
                        * entry.value
                        * vector[self.place(entry.parameter)]
                });
                weight * terms.sum::<f64>()
            };
            (0..predictors).for_each(|k| total[k] += derivatives.score[k] - weighted(k, &pull));
            gradient.fill(0.0);
            for entry in entries.iter().filter(|entry| entry.parameter < fixed) {
                gradient[entry.parameter] += entry.value * total[entry.predictor];
            }
            let mut slopes = gradient[fixed..].iter_mut();
            for own in self.directions.chunk_by(|a, b| a.block == b.block) {
                let block = &self.blocks[own[0].block];
                for b in 0..block.x.ncols() {
                    let (k, effect) = (block.predictor, block.parameter(index, b));
                    let through_mode =
                        self.parameters[effect] * total[k] + pull[self.place(effect)] * derivatives.score[k];
                    by_column.push(through_mode - weighted(k, inverse.col_as_slice(self.place(effect))));
                }
                for (Direction { matrix, .. }, slope) in own.iter().zip(&mut slopes) {
                    let term = |(b, factor): (usize, &f64)| factor * (block.x.row(index) * matrix.col(b));
                    *slope = by_column.iter().enumerate().map(term).sum();
                }
                by_column.clear();
            }
            visit(index, &gradient);
        }
    }
}
