//! Which simulated responses to evaluate, and the predictive mass that each stands for.

use super::batches::Batches;
use crate::distribution::student::ln_upper;
use crate::numeric::simd::dot;
use faer::Mat;
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// A random sample of responses.
    Sampled,
    /// Ascending values of one response, between which the value is interpolated.
    Grid,
    /// All the values that one discrete response takes.
    Listed,
}

/// Up to this many distinct values are listed.
pub const MOST_LISTED: usize = 96;

/// Quantile levels of the grid: even steps on the normal scale, so the tails get their share.
static LEVELS: LazyLock<Vec<f64>> =
    LazyLock::new(|| (-28..=28).map(|k| ln_upper(-f64::from(k) / 8.0, f64::INFINITY).exp()).collect());

/// Nodes for one response from its value under each draw, with a row of batch masses each.
/// A discrete response also gets the `extra` values, in case they are too rare to be drawn.
pub fn of_one_response(
    pool: &[f64],
    weights: &[f64],
    batches: Batches,
    extra: Option<&[f64]>,
) -> (Vec<f64>, Mat<f64>, Layout) {
    let mut order: Vec<usize> = (0..pool.len()).filter(|&draw| weights[draw] > 0.0).collect();
    order.sort_unstable_by(|&a, &b| pool[a].total_cmp(&pool[b]));
    let mut nodes: Vec<f64> =
        order.iter().map(|&draw| pool[draw]).chain(extra.unwrap_or_default().iter().copied()).collect();
    nodes.sort_by(f64::total_cmp);
    nodes.dedup();
    let layout = if extra.is_some() && nodes.len() <= MOST_LISTED { Layout::Listed } else { Layout::Grid };
    if layout == Layout::Grid {
        nodes.clear();
        let (mut below, mut level) = (0.0, 0);
        for (rank, &draw) in order.iter().enumerate() {
            below += weights[draw];
            let passed = LEVELS.partition_point(|&step| step <= below);
            if passed > level || rank == 0 || rank + 1 == order.len() {
                nodes.push(pool[draw]);
            }
            level = passed;
        }
        nodes.dedup();
    }
    let mut mass = Mat::zeros(nodes.len(), batches.count);
    for draw in order {
        let (upper, batch) = (nodes.partition_point(|&node| node < pool[draw]), batches.of(draw));
        let lower = upper.saturating_sub(1);
        let share =
            if upper == lower { 1.0 } else { (pool[draw] - nodes[lower]) / (nodes[upper] - nodes[lower]) };
        mass[(upper, batch)] += weights[draw] * share;
        mass[(lower, batch)] += weights[draw] * (1.0 - share);
    }
    (nodes, mass, layout)
}

/// Draws whose simulated responses make a sample from the predictive, without repeats.
/// A response counts towards the batch of the draw that produced it.
pub fn resample(
    weights: &[f64],
    stand_in: Option<&[f64]>,
    batches: Batches,
    count: usize,
) -> (Vec<usize>, Mat<f64>) {
    let picks = thin_favouring(weights, stand_in, count);
    let mass = Mat::from_fn(picks.len(), batches.count, |j, batch| {
        if batches.of(picks[j].0) == batch { picks[j].1 } else { 0.0 }
    });
    (picks.into_iter().map(|pick| pick.0).collect(), mass)
}

/// Like `thin`, but draws with a large `stand_in` for their value are taken more often, with
/// a smaller share.
pub fn thin_favouring(weights: &[f64], stand_in: Option<&[f64]>, count: usize) -> Vec<(usize, f64)> {
    let typical = stand_in.map_or(0.0, |values| dot(weights, values));
    let favour = |draw: usize| {
        stand_in.filter(|_| typical > 0.0).map_or(1.0, |values| 0.4 + 0.6 * values[draw] / typical)
    };
    let favoured: Vec<f64> = weights.iter().enumerate().map(|(draw, weight)| weight * favour(draw)).collect();
    let mut picks = thin(&favoured, count);
    picks.iter_mut().for_each(|(draw, share)| *share /= favour(*draw));
    let total: f64 = picks.iter().map(|pick| pick.1).sum();
    picks.iter_mut().for_each(|(_, share)| *share /= total);
    picks
}

/// A systematic resample of `count`: the distinct draws, each with its share.
fn thin(weights: &[f64], count: usize) -> Vec<(usize, f64)> {
    let (mut picks, mut reached) = (Vec::new(), 0.5_f64);
    for (draw, weight) in weights.iter().enumerate() {
        let passed = (reached + weight * count as f64).floor() - reached.floor();
        reached += weight * count as f64;
        if passed > 0.0 {
            picks.push((draw, passed / count as f64));
        }
    }
    picks
}
