//! The tail of a sum of independent terms with listed outcomes, plus a normal variate.

use super::TIED;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;
use crate::runtime::stream;
use faer::MatRef;
use rand::RngExt;
use rand_distr::StandardNormal;

/// Drawing stops at this many sums as long as the observed one, which gives the p-value a relative error
/// of at most a tenth (Besag and Clifford 1991), or else at `MOST_DRAWS`.
const ENOUGH_LONGER: usize = 100;
const MOST_DRAWS: usize = 4000;
const FEWEST_LONGER: usize = 8;

/// Independent copies of a term.
pub struct Term {
    pub copies: f64,
    pub chances: Vec<f64>,
    /// A vector for each outcome, one after another.
    pub values: Vec<f64>,
}

pub enum Drawn {
    Chance(f64),
    /// Too few draws were as long, so only this bound is known.
    Below(f64),
}

/// The chance of a squared length of at least `observed`, where `normal` is the normal variate's
/// covariance. Drawing the terms' `own` sum again is a tie, whatever that variate does. The stream is always
/// the same one, so the answer does not depend on any seed.
pub fn drawn_tail(terms: &[Term], normal: MatRef<'_, f64>, observed: f64, own: &[f64]) -> Drawn {
    let (order, mut random) = (normal.nrows(), stream(0, 0));
    let root = Small::of(normal).root();
    let cumulate = |term: &Term| {
        let running = term.chances.iter().scan(0.0, |total, chance| {
            *total += chance;
            Some(*total)
        });
        running.take(term.chances.len().saturating_sub(1)).collect::<Vec<f64>>()
    };
    let cumulative: Vec<_> = terms.iter().map(cumulate).collect();
    let (mut sum, mut longer) = (vec![0.0; order], 0);
    for draws in 1..=MOST_DRAWS {
        sum.fill(0.0);
        for (term, cumulative) in terms.iter().zip(&cumulative) {
            for _ in 0..(term.copies.round() as usize).max(1) {
                let level: f64 = random.random();
                let outcome = cumulative.partition_point(|&total| total <= level);
                add_scaled(&mut sum, 1.0, &term.values[outcome * order..]);
            }
        }
        let gap: f64 = sum.iter().zip(own).map(|(drawn, own)| (drawn - own).powi(2)).sum();
        root.each_row().for_each(|axis| add_scaled(&mut sum, random.sample(StandardNormal), axis));
        longer += usize::from(gap <= TIED * observed || dot(&sum, &sum) >= observed * (1.0 - TIED));
        if longer == ENOUGH_LONGER {
            return Drawn::Chance(longer as f64 / draws as f64);
        }
    }
    let share = longer.max(FEWEST_LONGER) as f64 / MOST_DRAWS as f64;
    if longer >= FEWEST_LONGER { Drawn::Chance(share) } else { Drawn::Below(share) }
}

/// Cramér's rate sup λx − K(λ) at `observed`, for the centred terms plus a variate of variance
/// `normal`, over that of a normal sum with the same variance. `realised` is that variate's part in `observed`.
pub fn rate_ratio(terms: &[Term], (normal, realised): (f64, f64), observed: f64) -> f64 {
    let centred = |term: &Term| {
        let mean = dot(&term.chances, &term.values);
        let outcomes =
            term.chances.iter().zip(&term.values).map(|(chance, value)| (chance.ln(), value - mean));
        (term.copies, outcomes.collect::<Vec<_>>())
    };
    let terms: Vec<_> = terms.iter().filter(|term| !term.chances.is_empty()).map(centred).collect();
    let cumulants = |tilt: f64| {
        let start = [0.5 * normal * tilt * tilt, normal * tilt, normal];
        terms.iter().fold(start, |[k0, k1, k2], (copies, outcomes)| {
            let top = outcomes.iter().map(|(ln, value)| ln + tilt * value).fold(f64::MIN, f64::max);
            let [total, first, second] = outcomes.iter().fold([0.0; 3], |[m0, m1, m2], (ln, value)| {
                let mass = (ln + tilt * value - top).exp();
                [m0 + mass, m1 + mass * value, m2 + mass * value * value]
            });
            let mean = first / total;
            [
                k0 + copies * (top + total.ln()),
                k1 + copies * mean,
                k2 + copies * (second / total - mean * mean),
            ]
        })
    };
    let variance = cumulants(0.0)[2];
    let normal_rate = 0.5 * observed * observed / variance;
    if !(1e-6..f64::MAX).contains(&normal_rate) {
        return 1.0;
    }
    let (mut tilt, mut from, mut to, mut rate) = (observed / variance, 0.0, f64::INFINITY, 0.0_f64);
    for _ in 0..80 {
        let [cumulant, mean, variance] = cumulants(tilt);
        rate = rate.max(tilt * observed - cumulant);
        let gap = observed - mean;
        if gap * gap <= 1e-5 * variance * rate {
            break;
        }
        (from, to) = if gap > 0.0 { (tilt, to) } else { (from, tilt) };
        let newton = (tilt + gap / variance).min(4.0 * tilt);
        let is_quick = from < newton && newton < to && mean < 3.0 * observed;
        tilt = if is_quick { newton } else { (0.5 * (from + to)).min(4.0 * tilt) };
    }
    // The listed outcomes may fall just short of the observed one, which is no rarer than their extreme.
    let ln_highest = |(copies, outcomes): &(f64, Vec<(f64, f64)>)| {
        let possible = outcomes.iter().filter(|outcome| outcome.0.is_finite());
        copies * possible.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |outcome| outcome.0)
    };
    let extreme =
        0.5 * realised * realised / normal.max(f64::MIN_POSITIVE) - terms.iter().map(ln_highest).sum::<f64>();
    rate.min(extreme) / normal_rate
}
