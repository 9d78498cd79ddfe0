//! Influential sets from posterior draws, by plain importance weights. They are good enough
//! to rank sets, and the winners are then evaluated properly.

use super::from_kernel::Aim;
use super::screen::Screen;
use super::subsets::{Best, Objective};
use crate::draws::decision::Decision;
use crate::error::Result;
use crate::numeric::dense::column;
use crate::numeric::simd::{add_scaled, dot, exponentiate};
use crate::runtime::Runtime;
use faer::Mat;

#[derive(Clone)]
struct Reweighting<'a> {
    ln_ratios: std::sync::Arc<Vec<Vec<f64>>>,
    total: Vec<f64>,
    signs: Vec<f64>,
    value: &'a (dyn Fn(Vec<f64>) -> f64 + Sync),
    components: usize,
}

impl Objective for Reweighting<'_> {
    fn units(&self) -> usize {
        self.signs.len()
    }

    fn trial(&mut self, unit: usize) -> f64 {
        let mut ln_weights = self.total.clone();
        add_scaled(&mut ln_weights, self.signs[unit], &self.ln_ratios[unit]);
        (self.value)(ln_weights)
    }

    fn toggle(&mut self, unit: usize) {
        add_scaled(&mut self.total, self.signs[unit], &self.ln_ratios[unit]);
        self.signs[unit] = -self.signs[unit];
    }

    fn trial_cost(&self) -> f64 {
        (self.total.len() * (self.components + 4)) as f64
    }
}

/// `ln_ratios` gives the log importance ratios that delete one unit.
pub fn search(
    runtime: &Runtime,
    decision: &Decision,
    (units, size): (usize, usize),
    aim: Aim,
    ln_ratios: impl Fn(usize) -> Result<Vec<f64>> + Sync,
) -> Result<(Best, usize)> {
    let (draws, components) = (decision.batches.draws, decision.components());
    let mean_under = |mut ln_weights: Vec<f64>| -> Vec<f64> {
        exponentiate(&mut ln_weights);
        let sum = |k: usize| dot(column(decision.features.as_ref(), k), &ln_weights);
        let total = sum(components);
        (0..components).map(|k| sum(k) / total).collect()
    };
    let full = mean_under(vec![0.0; draws]);
    let leader = (0..components).max_by(|&a, &b| full[a].total_cmp(&full[b])).unwrap_or(0);
    let value = |ln_weights: Vec<f64>| {
        let rest = mean_under(ln_weights);
        match aim {
            Aim::Influence => decision.divergence.between(&rest, &full),
            Aim::Overturn => {
                (0..components).filter(|&k| k != leader).map(|k| rest[k]).fold(0.0, f64::max) - rest[leader]
            }
        }
    };
    let singles = runtime.map(0..units, |unit| Ok(mean_under(ln_ratios(unit)?)))?;
    let shifts = Mat::from_fn(components, units, |k, unit| full[k] - singles[unit][k]);
    let expected_shifts = shifts.col_iter().map(|shift| shift.norm_l2()).collect();
    Screen { shifts, expected_shifts, mean_rows: 40.0 }.search(runtime, size, |pool| {
        runtime.reserve(pool.len() * draws)?;
        let ln_ratios = runtime.map(pool, |&unit| ln_ratios(unit))?.into();
        Ok(Reweighting {
            ln_ratios,
            total: vec![0.0; draws],
            signs: vec![1.0; pool.len()],
            value: &value,
            components,
        })
    })
}
