//! One row's effect, worked out in the few dimensions of its linear predictors.
//!
//! Let M = XΣX' be their covariance, and s and W the row's score and observed information. By
//! Woodbury's identity Newton's step is ΣX'(I − WM)⁻¹s. Another response, with score s at the rest's
//! estimate and expected information J, would have moved that by ΣX'(I − WM + JM)⁻¹s.

use super::expansion::Expansion;
use super::model::Row;
use super::{Effect, TIED};
use crate::numeric::dense::column;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;
use faer::MatRef;

/// The sum of a row's squared leverages, beyond which it may hold a parameter of its own.
const MOST_LEVERAGE: f64 = 0.8;
/// Limits on the variance of the predictors given the rest, relative to the response's own. Below the
/// first they are as good as known. Up to the second, a few points stand for them well enough that a
/// normal p-value of 0.001 is right within a factor of two.
const KNOWN: f64 = 0.01;
const VAGUE: f64 = 0.6;

impl Expansion<'_> {
    /// `loadings` is the contrasts times Σ. `None` if the row needs the general treatment.
    ///
    /// A weight repeats the one response, so it scales the influence and leaves the surprise alone.
    pub(super) fn row_effect(
        &self,
        index: usize,
        loadings: MatRef<'_, f64>,
        row: &mut Row,
    ) -> Option<Effect> {
        let (law, predictors) = (&self.model.law, row.eta.len());
        self.model.differentiate(index, self.parameters, true, row);
        let (variance, weight) = (row.variance(|i, j| self.covariance.at(i, j)), row.weight);
        let leverage = row.derivatives.information.product(&variance);
        if weight * weight * leverage.trace_with(&leverage) > MOST_LEVERAGE {
            return None;
        }
        let left = Small::identity(predictors).plus(-weight, &leverage);
        let inflation = left.clone().inverse();
        let pull = inflation.times(&row.derivatives.score);
        let (mut change, components) = (vec![0.0; self.coefficients], loadings.nrows());
        let mut sensitivities = vec![0.0; predictors * components];
        for entry in &row.entries {
            add_scaled(
                &mut change,
                entry.value * pull[entry.predictor],
                self.covariance.strip.col_as_slice(entry.parameter),
            );
            add_scaled(
                &mut sensitivities[entry.predictor * components..],
                entry.value,
                column(loadings, entry.parameter),
            );
        }

        add_scaled(&mut row.eta, -1.0, &variance.times(&pull));
        law.outcomes(row.observed, &row.eta, &mut row.derivatives, &mut row.outcomes);
        let (expected, given_rest) = (row.outcomes.information(predictors), variance.product(&inflation));
        let vagueness = expected.trace_with(&given_rest);
        if vagueness > VAGUE || !law.score(row.observed, &row.eta, &mut row.derivatives).is_finite() {
            return None;
        }
        let of_predictor = |k: usize| &sensitivities[k * components..][..components];
        let metric = Small::from_fn(predictors, predictors, |k, l| dot(of_predictor(k), of_predictor(l)));
        let response = left.plus(weight, &expected.product(&variance)).inverse();
        let loss = response.clone().transposed().product(&metric).product(&response);
        let mut score_variance = expected.product(&given_rest).product(&expected).plus(1.0, &expected);
        if let Some(k) = self.absorbed_dispersion() {
            score_variance.scale(k, 1.0 - self.absorbed_share(row, expected[(0, 0)]));
        }
        if vagueness > KNOWN {
            self.allow_for_uncertainty(&given_rest, row);
        }
        let observed = loss.form(&row.derivatives.score) * (1.0 - TIED);
        let as_influential = row.outcomes.iter().filter(|(_, score)| loss.form(score) >= observed);
        Some(Effect {
            change,
            pvsi: weight * weight * loss.trace_with(&score_variance),
            p_value: as_influential.fold(0.0, |total, outcome| total + outcome.0).min(1.0),
        })
    }

    /// Averages the outcomes' chances over points with the predictors' mean and `variance`: two on each
    /// axis of its root, the unscented transform of Julier and Uhlmann (2004).
    fn allow_for_uncertainty(&self, variance: &Small, row: &mut Row) {
        let (root, outcomes) = (variance.root(), &mut row.outcomes);
        let axes: Vec<_> = root.each_row().filter(|axis| axis.iter().any(|&value| value != 0.0)).collect();
        let (radius, central) = ((axes.len() as f64).sqrt(), outcomes.chances.clone());
        outcomes.chances.fill(0.0);
        for (axis, sign) in axes.iter().flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
            let mut eta = row.eta.clone();
            add_scaled(&mut eta, sign * radius, axis);
            let chance =
                |&(response, factor): &_| factor * self.model.law.ln_likelihood(response, &eta).exp();
            let moved: Vec<f64> = outcomes.responses.iter().map(chance).collect();
            let total: f64 = moved.iter().sum();
            // A point can leave the parameter space, as when two cuts cross.
            let (chances, total) = if total.is_normal() { (&moved, total) } else { (&central, 1.0) };
            add_scaled(&mut outcomes.chances, 0.5 / (total * axes.len() as f64), chances);
        }
    }
}
