//! Integrating a unit's own random effects u out of its likelihood.
//!
//! For any density g, the ratio g(u | θ) / (p(y | u, θ) p(u | θ)) reweights the draws of θ to
//! the posterior without y. With g the Gaussian approximation to p(u | y, θ) the ratio is close
//! to 1 / p(y | θ), so the weights are as even as they can be, and g's error adds no bias.
//! With u drawn from g, the inverse ratio estimates p(y | θ) for simulated responses.

use super::likelihood::Likelihood;
use super::unit::Unit;
use crate::error::Result;
use crate::numeric::dense::{as_column, column};
use crate::numeric::simd::{add_scaled, sum};
use crate::numeric::stacked::{add_squares, factorise, solve, solve_transposed};
use crate::runtime::{Runtime, Stream, pieces};
use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::ops::Range;

/// The draws handled side by side. Every matrix here has a row for each.
fn blocks(unit: &Unit) -> impl Iterator<Item = Range<usize>> {
    pieces(unit.draws.count(), (100_000 / (unit.fresh.ncols().pow(2) + unit.rows.len())).clamp(8, 256))
}

/// The lower triangles of the own effects' prior precision.
fn prior_precision(unit: &Unit, draws: Range<usize>) -> Mat<f64> {
    let order = unit.fresh.ncols();
    let mut precision = Mat::zeros(draws.len(), order * order);
    for (&(term, _), &first) in &unit.own {
        let (k, roots) = (unit.model.terms[term].width(), unit.draws.roots[term]);
        let lower =
            Mat::from_fn(draws.len(), k * k, |draw, at| roots[(draws.start + draw, at % k * k + at / k)]);
        for b in 0..k {
            let mut inverse = Mat::zeros(draws.len(), k);
            inverse.col_mut(b).fill(1.0);
            solve(&lower, &mut inverse);
            solve_transposed(&lower, &mut inverse);
            (b..k).for_each(|a| precision.col_mut((first + a) * order + first + b).copy_from(inverse.col(a)));
        }
    }
    precision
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

/// What a block of draws says about the unit, apart from its own effects.
struct Given<'a> {
    responses: &'a [f64],
    /// The linear predictors without the own effects.
    shared: Mat<f64>,
    auxiliary: &'a [f64],
    prior: Mat<f64>,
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

    /// Writes what `effects` add to row `i`'s linear predictor.
    fn through(&self, i: usize, effects: &Mat<f64>, out: &mut [f64]) {
        out.fill(0.0);
        self.entries[i].iter().for_each(|&(place, z)| add_scaled(out, z, effects.col_as_slice(place)));
    }

    /// Updates row `i`'s information, and its pull on `own`, under the draws still `moving`.
    fn linearise(
        &self,
        given: &Given,
        i: usize,
        own: &[f64],
        moving: &[bool],
        information: &mut [f64],
        pull: &mut [f64],
    ) {
        let (count, weight, response) =
            (own.len(), self.unit.model.weights[self.unit.rows[i]], given.responses[i]);
        let (shared, auxiliary) = (&given.shared.col_as_slice(i)[..count], &given.auxiliary[..count]);
        let (moving, information, pull) = (&moving[..count], &mut information[..count], &mut pull[..count]);
        self.unit.model.family.specialise(
            #[inline(always)]
            |family| {
                for draw in 0..count {
                    let (eta, auxiliary) = (shared[draw] + own[draw], auxiliary[draw]);
                    if moving[draw] {
                        let (score, found) = if family.allows(eta) {
                            family.scoring(response, weight, eta, auxiliary)
                        } else {
                            (0.0, 0.0)
                        };
                        (information[draw], pull[draw]) = (found, score + found * own[draw]);
                    }
                }
            },
        );
    }

    /// Fisher scoring for g: its mode, and the root of its precision. Each draw stops by its own
    /// test, so that g depends on no other.
    fn approximate(&self, given: &Given, start: &[f64]) -> (Mat<f64>, Mat<f64>) {
        let (family, order, (count, rows)) = (self.unit.model.family, start.len(), given.shared.shape());
        let (mut mode, mut lower) = (Mat::from_fn(count, order, |_, j| start[j]), given.prior.clone());
        let (mut information, mut pull) = (Mat::zeros(count, rows), Mat::zeros(count, rows));
        let (mut own, mut step, mut moving) = (vec![0.0; count], vec![0.0; count], vec![true; count]);
        for _ in 0..30 {
            lower.copy_from(&given.prior);
            let mut next = Mat::zeros(count, order);
            for (i, entries) in self.entries.iter().enumerate() {
                let (information, pull) = (information.col_as_slice_mut(i), pull.col_as_slice_mut(i));
                self.through(i, &mode, &mut own);
                self.linearise(given, i, &own, &moving, information, pull);
                for (index, &(place, z)) in entries.iter().enumerate() {
                    add_scaled(next.col_as_slice_mut(place), z, pull);
                    for &(other, z_other) in &entries[..=index] {
                        add_scaled(lower.col_as_slice_mut(place * order + other), z * z_other, information);
                    }
                }
            }
            factorise(&mut lower, order);
            solve(&lower, &mut next);
            solve_transposed(&lower, &mut next);
            next -= &mode;
            // The error that a step leaves is of second order, and matters in standard deviations.
            let (mut bend, mut error) = (vec![0.0_f64; count], vec![0.0; count]);
            for i in (0..rows).filter(|_| !family.is_linear()) {
                self.through(i, &mode, &mut own);
                self.through(i, &next, &mut step);
                let (shared, information) = (given.shared.col_as_slice(i), information.col_as_slice(i));
                for draw in 0..count {
                    let turn = step[draw].abs() * family.link.curvature(shared[draw] + own[draw]);
                    bend[draw] = bend[draw].max(turn);
                    error[draw] += information[draw] * (0.5 * turn * step[draw]).powi(2);
                }
            }
            for (draw, is_moving) in moving.iter_mut().enumerate().filter(|entry| *entry.1) {
                (0..order).for_each(|j| mode[(draw, j)] += (1.4 / bend[draw]).min(1.0) * next[(draw, j)]);
                *is_moving = !(bend[draw] < 0.3 && error[draw] < 0.02);
            }
            if !moving.contains(&true) {
                break;
            }
        }
        (mode, lower)
    }

    /// ln p(y, u | θ) − ln g(u | θ) for these draws, up to a constant. Scoring begins at `start`.
    fn ln_ratios(&self, responses: &[f64], start: &[f64], draws: Range<usize>, effects: Effects) -> Vec<f64> {
        let (unit, order, count) = (self.unit, start.len(), draws.len());
        let mut given = Given {
            responses,
            shared: unit.predictors(unit.rows, draws.clone(), false),
            auxiliary: &unit.draws.auxiliary[draws.clone()],
            prior: prior_precision(unit, draws.clone()),
        };
        let (mode, lower) = self.approximate(&given, start);
        let chosen = match effects {
            Effects::Posterior => Mat::from_fn(count, order, |draw, j| self.drawn[j][draws.start + draw]),
            Effects::Proposal(stream) => {
                let mut normals = Mat::from_fn(count, order, |_, _| stream.sample(StandardNormal));
                solve_transposed(&lower, &mut normals);
                normals + &mode
            }
        };
        factorise(&mut given.prior, order);
        let ln_roots = |draw: usize| {
            (0..order).map(|j| (given.prior[(draw, j * order + j)] / lower[(draw, j * order + j)]).ln()).sum()
        };
        let mut ln_ratios: Vec<f64> = (0..count).map(ln_roots).collect();
        add_squares(&mut ln_ratios, 0.5, &lower, &(&chosen - &mode));
        add_squares(&mut ln_ratios, -0.5, &given.prior, &chosen);
        let mut eta = vec![0.0; count];
        for (i, &row) in unit.rows.iter().enumerate() {
            self.through(i, &chosen, &mut eta);
            add_scaled(&mut eta, 1.0, given.shared.col_as_slice(i));
            let (response, weight) = (responses[i], unit.model.weights[row]);
            unit.model.family.specialise(
                #[inline(always)]
                |family| {
                    for ((total, &eta), &auxiliary) in ln_ratios.iter_mut().zip(&eta).zip(given.auxiliary) {
                        *total += family.ln_kernel(response, weight, eta, auxiliary);
                    }
                },
            );
        }
        ln_ratios
    }
}

/// Log importance ratios that take the posterior to the posterior without the unit.
pub fn deletion_ratios(runtime: &Runtime, unit: &Unit) -> Result<Vec<f64>> {
    if !unit.has_own_effects() {
        let mut ln_likelihood = Mat::zeros(unit.draws.count(), 1);
        Likelihood::new(unit).evaluate(runtime, as_column(&unit.responses()), ln_likelihood.as_mut())?;
        return Ok(ln_likelihood.col_as_slice(0).iter().map(|value| -value).collect());
    }
    let (mut integrator, responses) = (Integrator::new(unit), unit.responses());
    for &(term, level) in unit.own.keys() {
        let k = unit.model.terms[term].width();
        integrator.drawn.extend((0..k).map(|a| column(unit.draws.effects[term], level * k + a)));
    }
    let start: Vec<f64> = integrator.drawn.iter().map(|values| sum(values) / values.len() as f64).collect();
    let ratios = runtime
        .map(blocks(unit), |block| Ok(integrator.ln_ratios(&responses, &start, block, Effects::Posterior)))?;
    Ok(ratios.into_iter().flatten().map(|ratio| -ratio).collect())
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
    for block in blocks(unit) {
        runtime.check()?;
        values.extend(integrator.ln_ratios(responses, start, block, Effects::Proposal(stream)));
    }
    Ok(values.into_iter().map(|value| if value.is_nan() { f64::NEG_INFINITY } else { value }).collect())
}
