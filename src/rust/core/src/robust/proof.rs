//! Proofs that no smaller set meets a goal.

use super::errors::Errors;
use super::goal::{Criterion, Goal};
use super::sample::Sample;
use crate::error::Result;
use crate::runtime::Runtime;
use crate::search::screen::highest;

/// Whether a bound rules out every set of up to `size` units.
///
/// Deleting rows with loadings a, residuals e and hat matrix H changes the estimate by
/// −a'e − a'H(I − H)⁻¹e, the unscaled variance by a'(I − H)⁻¹a, and the sum of squares by
/// −e'(I − H)⁻¹e. No eigenvalue of H is above its trace, and each of the sums over a set is at most
/// that of the `size` largest. Rubinstein and Hopkins (2025) sharpen the same idea.
pub fn is_ruled_out(whole: &Sample, goal: &Goal, size: usize) -> bool {
    let (regression, now) = (whole.regression, whole.test());
    let most = |of_row: &dyn Fn(usize) -> f64| -> f64 {
        let of_unit = |unit| regression.given.units.rows(unit).iter().map(|&row| of_row(row)).sum();
        let values: Vec<f64> = (0..regression.units()).map(of_unit).collect();
        highest(&values, size).iter().map(|&unit| values[unit].max(0.0)).sum()
    };
    let left = 1.0 - most(&|row| regression.leverages[row]);
    if left < 1e-3 {
        return false;
    }
    let (a, e) = (&whole.loadings, &whole.residuals);
    let (loadings, residuals) = (most(&|row| a[row] * a[row]), most(&|row| e[row] * e[row]));
    let largest_move =
        most(&|row| goal.direction * a[row] * e[row]) + (1.0 / left - 1.0) * (loadings * residuals).sqrt();
    let (unscaled, squares) = (whole.fit.unscaled_variance(), whole.fit.squares);
    let is_classical = matches!(regression.given.errors, Errors::Classical);
    let distance = if goal.side > 0.0 {
        let df = now.df - most(&|_| 1.0);
        if !is_classical || df < 1.0 {
            return false;
        }
        goal.critical.at(df) * ((unscaled + loadings / left) * squares / df).sqrt()
    } else if is_classical {
        goal.critical.at(now.df) * (unscaled * (squares - residuals / left).max(0.0) / now.df).sqrt()
    } else {
        0.0
    };
    goal.direction * now.estimate - largest_move - goal.side * distance > 1e-9 * now.se
}

/// The largest size, up to `size`, at which every set can be tried within the budget.
pub fn affordable_size(whole: &Sample, goal: &Goal, size: usize, budget: f64) -> usize {
    let (units, step) = (whole.regression.units(), whole.regression.step_cost());
    let trial = whole.trial_cost(goal.needs_se(Criterion::Margin)).unwrap_or(0.0);
    let (mut sets, mut cost) = (1.0, 0.0);
    let is_affordable = |size: &usize| {
        cost += sets * step;
        sets *= (units + 1 - size) as f64 / *size as f64;
        cost += sets * trial;
        cost < budget
    };
    (1..=size.min(units)).take_while(is_affordable).count()
}

/// Of all the ways to delete `more` units from `first` on, the one with the lowest margin.
pub fn enumerate(
    runtime: &Runtime,
    sample: &Sample,
    goal: &Goal,
    first: usize,
    more: usize,
) -> Result<(f64, Vec<usize>)> {
    let needs_se = goal.needs_se(Criterion::Margin);
    let (guess, is_exact) = (sample.guesser(), sample.trial_cost(needs_se).is_none());
    let mut best = (f64::INFINITY, Vec::new());
    for unit in first..sample.regression.units() + 1 - more {
        runtime.check()?;
        if more == 1 {
            let margin = goal.margin(if is_exact { guess(unit) } else { sample.trial(unit, needs_se) });
            if margin < best.0 {
                best = (margin, [&sample.deleted[..], &[unit]].concat());
            }
            continue;
        }
        let mut rest = sample.clone();
        if rest.toggle(&[unit]) == 1 {
            let found = enumerate(runtime, &rest, goal, unit + 1, more - 1)?;
            best = if found.0 < best.0 { found } else { best };
        }
    }
    Ok(best)
}
