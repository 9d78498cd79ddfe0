//! Deleting a unit together with its own random effects u.
//!
//! For any density g, the ratio g(u | θ) / (p(y | u, θ) p(u | θ)) reweights the draws of θ to
//! the posterior without y. With g the Gaussian approximation to p(u | y, θ) the ratio is close
//! to 1 / p(y | θ), so the weights are as even as they can be, and g's error adds no bias.

use super::unit::Unit;
use crate::error::Result;
use crate::numeric::dense::column;
use crate::numeric::simd::{dot, sum};
use crate::runtime::{Runtime, pieces};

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
    for i in (0..order).rev() {
        values[i] /= lower[i * order + i];
        (0..i).for_each(|j| values[j] -= lower[i * order + j] * values[i]);
    }
}

/// Writes the prior precision of the own effects under one draw, and returns the log prior
/// density of `effects`, up to a constant.
fn prior(
    unit: &Unit,
    draw: usize,
    effects: &[f64],
    precision: &mut [f64],
    inverse_row: &mut Vec<f64>,
) -> f64 {
    let (order, mut ln_density) = (effects.len(), 0.0);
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
            ln_density -= root(a, a).ln() + 0.5 * dot(inverse_row, &effects[first..]).powi(2);
            for (i, j) in (0..=a).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                precision[(first + i) * order + first + j] += inverse_row[i] * inverse_row[j];
            }
        }
    }
    ln_density
}

pub(super) fn deletion_ratios(runtime: &Runtime, unit: &Unit) -> Result<Vec<f64>> {
    let (model, draws, order) = (unit.model, unit.draws, unit.fresh.ncols());
    let mut drawn: Vec<&[f64]> = Vec::new();
    for &(term, level) in unit.own.keys() {
        let k = model.terms[term].width();
        drawn.extend((0..k).map(|a| column(draws.effects[term], level * k + a)));
    }
    let own_entries = |&row: &usize| -> Vec<(usize, f64)> {
        let owned = model
            .terms
            .iter()
            .enumerate()
            .filter_map(|(index, term)| Some((term, *unit.own.get(&(index, term.levels[row]))?)));
        owned
            .flat_map(|(term, first)| (0..term.width()).map(move |a| (first + a, term.z[(row, a)])))
            .collect()
    };
    let entries: Vec<_> = unit.rows.iter().map(own_entries).collect();
    let through =
        |i: usize, effects: &[f64]| entries[i].iter().map(|&(place, z)| z * effects[place]).sum::<f64>();
    let start: Vec<f64> = drawn.iter().map(|values| sum(values) / values.len() as f64).collect();
    let steps = if model.family.is_linear() { 1 } else { 2 };

    let blocks = runtime.map(pieces(draws.count(), 128), |block| {
        let shared = unit.predictors(unit.rows, block.clone(), false).transpose().to_owned();
        let (mut prior_precision, mut lower) = (vec![0.0; order * order], vec![0.0; order * order]);
        let (mut effects, mut mode, mut next, mut scratch) =
            (start.clone(), start.clone(), start.clone(), Vec::new());
        let ratio = |draw: usize| {
            let (shared, auxiliary) = (shared.col_as_slice(draw - block.start), draws.auxiliary[draw]);
            effects.iter_mut().zip(&drawn).for_each(|(effect, values)| *effect = values[draw]);
            let mut ln_ratio = -prior(unit, draw, &effects, &mut prior_precision, &mut scratch);
            mode.copy_from_slice(&start);
            for _ in 0..steps {
                lower.copy_from_slice(&prior_precision);
                next.fill(0.0);
                for (i, &row) in unit.rows.iter().enumerate() {
                    let own = through(i, &mode);
                    if !model.family.allows(shared[i] + own) {
                        continue;
                    }
                    let (score, information) = model.family.scoring(
                        model.responses[row],
                        model.weights[row],
                        shared[i] + own,
                        auxiliary,
                    );
                    for (count, &(place, z)) in entries[i].iter().enumerate() {
                        next[place] += z * (score + information * own);
                        entries[i][..=count].iter().for_each(|&(other, z_other)| {
                            lower[place * order + other] += information * z * z_other
                        });
                    }
                }
                factorise(&mut lower, order);
                solve(&lower, &mut next);
                let is_close = (0..entries.len()).all(|i| {
                    (through(i, &next) - through(i, &mode)).abs() * model.family.link.curvature(shared[i])
                        < 0.25
                });
                mode.copy_from_slice(&next);
                if is_close {
                    break;
                }
            }
            for j in 0..order {
                let whitened: f64 = (j..order).map(|i| lower[i * order + j] * (effects[i] - mode[i])).sum();
                ln_ratio += lower[j * order + j].ln() - 0.5 * whitened * whitened;
            }
            for (i, &row) in unit.rows.iter().enumerate() {
                ln_ratio -= model.family.ln_kernel(
                    model.responses[row],
                    model.weights[row],
                    shared[i] + through(i, &effects),
                    auxiliary,
                );
            }
            ln_ratio
        };
        Ok(block.clone().map(ratio).collect::<Vec<f64>>())
    })?;
    Ok(blocks.concat())
}
