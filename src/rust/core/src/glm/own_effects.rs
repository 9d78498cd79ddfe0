//! Integrating a unit's own random effects u out of its likelihood.
//!
//! For any density g, the ratio g(u | θ) / (p(y | u, θ) p(u | θ)) reweights the draws of θ to
//! the posterior without y. With g the Gaussian approximation to p(u | y, θ) the ratio is close
//! to 1 / p(y | θ), so the weights are as even as they can be, and g's error adds no bias.
//! With u drawn from g, the inverse ratio estimates p(y | θ) for simulated responses.

use super::unit::Unit;
use crate::error::Result;
use crate::numeric::dense::column;
use crate::numeric::simd::{add_scaled, dot, sum};
use crate::runtime::{Runtime, Stream, pieces};
use rand::RngExt;
use rand_distr::StandardNormal;
use std::ops::Range;

/// Draws handled at a time.
const BLOCK: usize = 128;

/// A lower Cholesky factorisation in place, row by row. These systems are tiny and there are
/// millions of them, so faer's set-up would dominate.
fn factorise(matrix: &mut [f64], order: usize) {
    for i in 0..order {
        for j in 0..=i {
            let rest = matrix[i * order + j]
                - dot(&matrix[i * order..i * order + j], &matrix[j * order..j * order + j]);
            matrix[i * order + j] = if i == j { rest.sqrt() } else { rest / matrix[j * order + j] };
        }
    }
}

fn solve(lower: &[f64], values: &mut [f64]) {
    let order = values.len();
    for i in 0..order {
        values[i] = (values[i] - dot(&lower[i * order..i * order + i], &values[..i])) / lower[i * order + i];
    }
    solve_transposed(lower, values);
}

fn solve_transposed(lower: &[f64], values: &mut [f64]) {
    let order = values.len();
    for i in (0..order).rev() {
        values[i] /= lower[i * order + i];
        (0..i).for_each(|j| values[j] -= lower[i * order + j] * values[i]);
    }
}

/// Writes the prior precision of the own effects under one draw, as a lower triangle, and returns
/// half its log determinant.
fn prior(unit: &Unit, draw: usize, precision: &mut [f64], inverse_row: &mut Vec<f64>) -> f64 {
    let (order, mut ln_density) = (unit.fresh.ncols(), 0.0);
    precision.fill(0.0);
    for (&(term, _), &first) in &unit.own {
        let k = unit.model.terms[term].width();
        let root = |a: usize, b: usize| unit.draws.roots[term][(draw, b * k + a)];
        for a in 0..k {
            inverse_row.clear();
            inverse_row.resize(a + 1, 1.0 / root(a, a));
            for b in (0..a).rev() {
                inverse_row[b] = -(b + 1..=a).map(|c| inverse_row[c] * root(c, b)).sum::<f64>() / root(b, b);
            }
            ln_density -= root(a, a).ln();
            for (i, j) in (0..=a).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                precision[(first + i) * order + first + j] += inverse_row[i] * inverse_row[j];
            }
        }
    }
    ln_density
}

/// Where the effects in the ratio come from.
enum Effects<'a> {
    Posterior,
    Proposal(&'a mut Stream),
}

struct Integrator<'a> {
    unit: &'a Unit<'a>,
    /// Each row's nonzero entries on the own effects.
    entries: Vec<Vec<(usize, f64)>>,
    /// The posterior draws of each own effect; none for data not yet collected.
    drawn: Vec<&'a [f64]>,
}

struct Workspace {
    prior: Vec<f64>,
    lower: Vec<f64>,
    mode: Vec<f64>,
    next: Vec<f64>,
    information: Vec<f64>,
}

impl<'a> Integrator<'a> {
    fn new(unit: &'a Unit<'a>) -> Self {
        let own_entries = |&row: &usize| -> Vec<(usize, f64)> {
            let terms = unit.model.terms.iter().enumerate();
            let owned =
                terms.filter_map(|(index, term)| Some((term, *unit.own.get(&(index, term.levels[row]))?)));
            owned
                .flat_map(|(term, first)| (0..term.width()).map(move |a| (first + a, term.z[(row, a)])))
                .collect()
        };
        Self { unit, entries: unit.rows.iter().map(own_entries).collect(), drawn: Vec::new() }
    }

    fn through(&self, i: usize, effects: &[f64]) -> f64 {
        self.entries[i].iter().map(|&(place, z)| z * effects[place]).sum()
    }

    /// Fisher scoring for the mode of g, leaving the root of its precision in `work.lower`.
    fn approximate(&self, responses: &[f64], shared: &[f64], auxiliary: f64, work: &mut Workspace) {
        let (model, order) = (self.unit.model, work.mode.len());
        for _ in 0..30 {
            work.lower.copy_from_slice(&work.prior);
            work.next.fill(0.0);
            for (i, &row) in self.unit.rows.iter().enumerate() {
                let own = self.through(i, &work.mode);
                let is_allowed = model.family.allows(shared[i] + own);
                let (score, information) = if is_allowed {
                    model.family.scoring(responses[i], model.weights[row], shared[i] + own, auxiliary)
                } else {
                    (0.0, 0.0)
                };
                work.information[i] = information;
                for (count, &(place, z)) in self.entries[i].iter().enumerate() {
                    work.next[place] += z * (score + information * own);
                    for &(other, z_other) in &self.entries[i][..=count] {
                        work.lower[place * order + other] += information * z * z_other;
                    }
                }
            }
            factorise(&mut work.lower, order);
            solve(&work.lower, &mut work.next);
            add_scaled(&mut work.next, -1.0, &work.mode);
            // The error that a step leaves is of second order, and matters in standard deviations.
            let (mut bend, mut error) = (0.0_f64, 0.0);
            for i in (0..responses.len()).filter(|_| !model.family.is_linear()) {
                let step = self.through(i, &work.next);
                let turn = step.abs() * model.family.link.curvature(shared[i] + self.through(i, &work.mode));
                bend = bend.max(turn);
                error += work.information[i] * (0.5 * turn * step).powi(2);
            }
            add_scaled(&mut work.mode, (1.4 / bend).min(1.0), &work.next);
            if bend < 0.3 && error < 0.02 {
                break;
            }
        }
    }

    /// ln p(y, u | θ) − ln g(u | θ) for these draws, up to a constant. Scoring begins at `start`.
    fn ln_ratios(
        &self,
        responses: &[f64],
        start: &[f64],
        draws: Range<usize>,
        mut effects: Effects,
    ) -> Vec<f64> {
        let (unit, order) = (self.unit, start.len());
        let shared = unit.predictors(unit.rows, draws.clone(), false).transpose().to_owned();
        let square = vec![0.0; order * order];
        let mut work = Workspace {
            prior: square.clone(),
            lower: square,
            mode: start.to_vec(),
            next: start.to_vec(),
            information: responses.to_vec(),
        };
        let (mut chosen, mut scratch) = (start.to_vec(), Vec::new());
        let ratio = |draw: usize| {
            let (shared, auxiliary) = (shared.col_as_slice(draw - draws.start), unit.draws.auxiliary[draw]);
            let mut ln_ratio = prior(unit, draw, &mut work.prior, &mut scratch);
            work.mode.copy_from_slice(start);
            self.approximate(responses, shared, auxiliary, &mut work);
            match &mut effects {
                Effects::Posterior => {
                    chosen.iter_mut().zip(&self.drawn).for_each(|(effect, values)| *effect = values[draw])
                }
                Effects::Proposal(stream) => {
                    chosen.iter_mut().for_each(|effect| *effect = stream.sample(StandardNormal));
                    solve_transposed(&work.lower, &mut chosen);
                    add_scaled(&mut chosen, 1.0, &work.mode);
                }
            }
            for j in 0..order {
                let whitened: f64 =
                    (j..order).map(|i| work.lower[i * order + j] * (chosen[i] - work.mode[i])).sum();
                let prior_row = &work.prior[j * order..=j * order + j];
                ln_ratio += 0.5 * whitened * whitened - work.lower[j * order + j].ln();
                ln_ratio -= chosen[j] * (dot(prior_row, &chosen) - 0.5 * prior_row[j] * chosen[j]);
            }
            let ln_likelihood = |(i, &row): (usize, &usize)| {
                unit.model.family.ln_kernel(
                    responses[i],
                    unit.model.weights[row],
                    shared[i] + self.through(i, &chosen),
                    auxiliary,
                )
            };
            ln_ratio + unit.rows.iter().enumerate().map(ln_likelihood).sum::<f64>()
        };
        draws.clone().map(ratio).collect()
    }
}

pub(super) fn deletion_ratios(runtime: &Runtime, unit: &Unit) -> Result<Vec<f64>> {
    let (mut integrator, responses) = (Integrator::new(unit), unit.responses());
    for &(term, level) in unit.own.keys() {
        let k = unit.model.terms[term].width();
        integrator.drawn.extend((0..k).map(|a| column(unit.draws.effects[term], level * k + a)));
    }
    let start: Vec<f64> = integrator.drawn.iter().map(|values| sum(values) / values.len() as f64).collect();
    let blocks = runtime.map(pieces(unit.draws.count(), BLOCK), |block| {
        Ok(integrator.ln_ratios(&responses, &start, block, Effects::Posterior))
    })?;
    Ok(blocks.into_iter().flatten().map(|ratio| -ratio).collect())
}

/// For each draw, the log of an unbiased estimate of p(responses | θ), up to a constant.
/// `start` holds own effects that roughly suit the responses.
pub fn marginal_likelihood(
    runtime: &Runtime,
    unit: &Unit,
    responses: &[f64],
    start: &[f64],
    stream: &mut Stream,
) -> Result<Vec<f64>> {
    let (integrator, mut values) = (Integrator::new(unit), Vec::new());
    for block in pieces(unit.draws.count(), BLOCK) {
        runtime.check()?;
        values.extend(integrator.ln_ratios(responses, start, block, Effects::Proposal(stream)));
    }
    Ok(values.into_iter().map(|value| if value.is_nan() { f64::NEG_INFINITY } else { value }).collect())
}
