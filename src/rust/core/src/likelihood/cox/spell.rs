//! What might have become of a subject.
//!
//! A *spell* is a run of one subject's rows, each starting where the last one stopped, up to an event or
//! the end of follow-up. It might have ended at any step: by an event, at the fitted hazard, or by
//! censoring, at the rate seen in its stratum. Its last predictors are carried forward.

use super::Cox;
use super::deletion::WHOLE;
use super::risk_sets::{RiskSets, View};
use crate::numeric::simd::add_scaled;

/// The most hazard in one stretch, as an amount or as a share of what has gone before.
const MOST_HAZARD: f64 = 0.15;
/// Past this cumulative hazard, the rest of follow-up is one outcome.
const SPENT: f64 = 60.0;

/// Running sums of the log chance of staying under observation from one step to the next, by Kaplan and
/// Meier's estimate. A row whose subject has a `next` one is not censored.
pub fn ln_followed(cox: &Cox, next: Option<&[i32]>) -> Vec<f64> {
    let [mut joining, mut censored] = [(); 2].map(|()| vec![0.0; cox.is_closing.len()]);
    for (row, &weight) in cox.data.weights.iter().enumerate() {
        let (entry, exit) = cox.span(row);
        joining[entry] += weight;
        joining[exit] -= weight;
        if !cox.has_event(row) && next.is_none_or(|next| next[row] == 0) {
            censored[exit] += weight;
        }
    }
    let mut staying = 0.0;
    let ln_share = |(joining, &censored): (&f64, &f64)| {
        staying += joining;
        if censored > 0.0 { (staying / (staying + censored)).max(1e-12).ln() } else { 0.0 }
    };
    let mut sums: Vec<f64> = joining.iter().zip(&censored).map(ln_share).collect();
    cox.cumulate(&mut sums, 1);
    sums
}

/// A spell's outcomes: censoring before each stretch of time and an event in it, and then surviving them all.
#[derive(Default)]
pub struct Fates {
    /// For each stretch, the chance of being followed into it and the hazard in it.
    stretches: Vec<(f64, f64)>,
    /// For each outcome: the score that it adds, one after another; and its expected number of events, which
    /// measures the information that it adds.
    pub scores: Vec<f64>,
    pub exposures: Vec<f64>,
    pub observed: usize,
}

#[derive(Clone, Copy)]
pub struct Follower<'a> {
    pub cox: &'a Cox<'a>,
    pub sets: &'a RiskSets,
    pub ln_followed: &'a [f64],
}

impl Follower<'_> {
    /// Lists the fates of the spell with these `rows`, whose risks are `factors` times the fit's.
    ///
    /// In a stretch where it holds a share π of the risk and d events occur, surviving adds −dπz to the
    /// score, for z its distance from the others' mean. An event adds what makes the expectation zero.
    pub fn follow(&self, view: View, rows: &[usize], factors: &[f64], fates: &mut Fates) {
        let Self { cox, sets, ln_followed } = *self;
        let (first, last, width) = (cox.span(rows[0]).0, rows[rows.len() - 1], view.predictors.nrows());
        let (exit, has_event) = (cox.span(last).1, cox.has_event(last));
        let (mut score, mut deviation) = (vec![0.0; width], vec![0.0; width]);
        let (mut step, mut place, mut spent, mut exposure, mut observed) = (first, 0, 0.0, 0.0, None);
        fates.stretches.clear();
        fates.scores.clear();
        fates.exposures.clear();
        while step < cox.data.closing[last] as usize && (step <= exit || spent < SPENT) {
            while place + 1 < rows.len() && cox.span(rows[place]).1 <= step {
                place += 1;
            }
            let (row, weight) = (rows[place], cox.data.weights[rows[place]]);
            let (risk, fitted_risk) =
                (sets.risks[row] * factors[place], if step < exit { sets.risks[row] } else { 0.0 });
            let breaks = [cox.span(row).1, exit - usize::from(has_event)];
            let mut end = breaks.into_iter().filter(|&at| at > step).fold(sets.block_ends[step], usize::min);
            while end > step + 1
                && risk / weight * sets.between(step, end).1 > MOST_HAZARD * f64::max(spent, 1.0)
            {
                end = step + (end - step) / 2;
            }
            let (events, hazard) = sets.between(step, end);
            let (total, others) = (events / hazard, events / hazard - fitted_risk);
            if step + usize::from(has_event) == exit {
                observed = Some(fates.exposures.len() + usize::from(has_event));
            }
            // Alone in the risk set, it has no one to be compared with.
            let share = if others > WHOLE * total { risk / (others + risk) } else { 0.0 };
            let own_hazard = -events / weight * (-share).ln_1p();
            let stretch = if share > 0.0 { total / others } else { 0.0 };
            let distances = view.deviation(row, (step, end), hazard);
            deviation.iter_mut().zip(distances).for_each(|(value, distance)| *value = stretch * distance);

            let followed = 0.5 * (ln_followed[step + 1] + ln_followed[end]) - ln_followed[first];
            fates.stretches.push((followed.exp(), own_hazard));
            let added = events * share * (1.0 - share);
            fates.exposures.extend([exposure, exposure + added * (0.5 + 0.5 / (end - step) as f64)]);
            fates.scores.extend_from_slice(&score);
            fates.scores.extend_from_slice(&score);
            let (at, gain) = (fates.scores.len() - width, events * share / own_hazard.exp_m1().max(1e-300));
            add_scaled(&mut fates.scores[at..], gain, &deviation);
            add_scaled(&mut score, -events * share, &deviation);
            (step, spent, exposure) = (end, spent + own_hazard, exposure + added);
        }
        fates.observed = observed.unwrap_or(fates.exposures.len());
        fates.scores.extend_from_slice(&score);
        fates.exposures.push(exposure);
    }
}

impl Fates {
    /// Each outcome's chance, if the hazard is this `multiple` of the one that was followed.
    pub fn chances(&self, multiple: f64) -> Vec<f64> {
        let (mut chances, mut alive, mut before) = (Vec::with_capacity(self.exposures.len()), 1.0, 1.0);
        for &(followed, hazard) in &self.stretches {
            let survivors = alive * (-multiple * hazard).exp();
            chances.extend([alive * (before - followed).max(0.0), followed * (alive - survivors)]);
            (alive, before) = (survivors, followed);
        }
        chances.push(alive * before);
        chances
    }
}
