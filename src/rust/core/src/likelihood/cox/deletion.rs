//! What a unit adds to the score at the fit.
//!
//! At a step with d events, let the unit hold a share π of the risk and events of weight e, and let m be
//! the sum over its rows of their shares times x − x̄. Without it the mean moves by −m/(1 − π), so the
//! score loses the sum of x − x̄ over its events, less (d − e)m/(1 − π). The usual score residual has dm
//! there, which understates a row that carries much of a risk set.

use super::Cox;
use super::risk_sets::RiskSets;
use crate::numeric::dense::column;
use crate::numeric::simd::add_scaled;
use crate::numeric::small::Small;
use faer::Mat;

/// A unit with all but this share of the risk is the whole risk set.
pub const WHOLE: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    Exit,
    Entry,
    Event,
}

impl Cox<'_> {
    /// The score that leaves with these rows. Adds Σ d mm'/(1 − π) to `between`, which is the information
    /// that they bring by moving the mean that the others are compared with.
    pub(super) fn lost_score(
        &self,
        sets: &RiskSets,
        rows: &[usize],
        mut between: Option<&mut Small>,
    ) -> Vec<f64> {
        let mut marks = Vec::new();
        for &row in rows.iter().filter(|&&row| self.data.entry[row] < self.data.exit[row]) {
            let (entry, exit) = self.span(row);
            marks.extend([(entry, Mark::Entry, row), (exit, Mark::Exit, row)]);
            marks.extend(self.has_event(row).then_some((exit - 1, Mark::Event, row)));
        }
        marks.sort_unstable();
        let (order, moments) = (self.order(), sets.view(self).moments);
        let [mut score, mut moment, mut exposure] = [(); 3].map(|()| vec![0.0; order]);
        let (mut risk, mut members) = (0.0, 0);
        let mut ahead = marks.chunk_by(|a, b| a.0 == b.0).peekable();
        while let (Some(here), Some(next)) = (ahead.next(), ahead.peek()) {
            let (mut step, mut own_events, mut spared) = (here[0].0, 0.0, 0.0);
            for &(_, mark, row) in here {
                let (own, at) = (self.predictors(row), step * order..(step + 1) * order);
                if mark == Mark::Event {
                    own_events += self.data.weights[row];
                    spared += sets.risks[row] * sets.spared[step];
                    add_scaled(&mut score, self.data.weights[row], own);
                    add_scaled(&mut score, -self.data.weights[row], &sets.event_means[at.clone()]);
                    add_scaled(&mut exposure, -sets.risks[row] * sets.spared[step], own);
                    add_scaled(&mut exposure, sets.risks[row], &sets.spared_moments[at]);
                } else {
                    let sign = if mark == Mark::Entry { 1 } else { -1 };
                    (risk, members) = (risk + f64::from(sign) * sets.risks[row], members + sign);
                    add_scaled(&mut moment, f64::from(sign) * sets.risks[row], own);
                }
            }
            if members == 0 {
                risk = 0.0;
                moment.fill(0.0);
            }
            while members > 0 && step < next[0].0 {
                let end = sets.block_ends[step].min(next[0].0);
                let (events, hazard) = sets.between(step, end);
                add_scaled(&mut exposure, hazard, &moment);
                add_scaled(&mut exposure, -risk, column(moments, end));
                add_scaled(&mut exposure, risk, column(moments, step));
                let left = 1.0 - (risk * hazard - spared) / events;
                if left > WHOLE {
                    add_scaled(&mut score, -(1.0 - own_events / events) / left, &exposure);
                    between
                        .iter_mut()
                        .for_each(|between| between.add_outer(1.0 / (events * left), &exposure));
                }
                exposure.fill(0.0);
                (step, own_events, spared) = (end, 0.0, 0.0);
            }
        }
        score
    }

    /// The usual weighted score residuals, with a row for each row of the data.
    pub fn score_residuals(&self) -> Mat<f64> {
        let (sets, order) = (RiskSets::new(self), self.order());
        let (moments, mut scores) = (sets.view(self).moments, Mat::zeros(order, sets.risks.len()));
        for (row, &risk) in sets.risks.iter().enumerate() {
            let ((entry, exit), own, score) =
                (self.span(row), self.predictors(row), scores.col_as_slice_mut(row));
            add_scaled(score, -risk * sets.between(entry, exit).1, own);
            add_scaled(score, risk, column(moments, exit));
            add_scaled(score, -risk, column(moments, entry));
            if self.has_event(row) {
                let (weight, at) = (self.data.weights[row], (exit - 1) * order);
                add_scaled(score, weight + risk * sets.spared[exit - 1], own);
                add_scaled(score, -weight, &sets.event_means[at..]);
                add_scaled(score, -risk, &sets.spared_moments[at..]);
            }
        }
        scores.transpose().to_owned()
    }
}
