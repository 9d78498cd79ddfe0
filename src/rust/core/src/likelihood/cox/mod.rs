//! The Cox model.
//!
//! Time is counted in *steps*: the distinct event times of each stratum in turn, and an empty one that
//! closes it. Predictors are whitened, so that the information at the fit is I and the fit is zero.

mod candidates;
mod deletion;
mod effects;
mod group;
mod risk_sets;
mod spell;

use super::prospect::Information;
use super::refit::Refit;
use crate::error::Result;
use crate::numeric::bfgs::maximise;
use crate::numeric::dense::{apply, column, invert_upper};
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

pub struct Data<'a> {
    /// A column for each row of the data.
    pub predictors: MatRef<'a, f64>,
    /// The coefficients are this lower triangle times the whitened ones.
    pub root: MatRef<'a, f64>,
    /// The fit's linear predictor.
    pub eta: &'a [f64],
    pub weights: &'a [f64],
    /// A row is at risk from step `entry` up to, but not at, `exit`. Any event is at the step before that.
    pub entry: &'a [i32],
    pub exit: &'a [i32],
    pub has_event: &'a [i32],
    /// The step that closes each row's stratum.
    pub closing: &'a [i32],
    /// Whether tied events leave the risk set gradually (Efron 1977), or all at the end (Breslow 1974).
    pub is_efron: bool,
}

pub struct Cox<'a> {
    data: Data<'a>,
    /// The rows that are last at risk at each step, and those that are first at risk at the next.
    leaving: Units,
    entering: Units,
    is_closing: Vec<bool>,
}

/// One of the events at a step, and the risk set that it is drawn from.
struct Draw<'a> {
    step: usize,
    weight: f64,
    /// The share of the tied rows' risk that has already left.
    gone: f64,
    total_risk: f64,
    mean: &'a [f64],
}

impl<'a> Cox<'a> {
    pub fn new(data: Data<'a>) -> Self {
        let steps = data.closing.iter().max().map_or(0, |&last| last as usize + 1);
        let mut is_closing = vec![false; steps];
        data.closing.iter().for_each(|&step| is_closing[step as usize] = true);
        let by_step = |ends: &[i32]| {
            let code = |row: usize| if data.entry[row] < data.exit[row] { ends[row] } else { 0 };
            Units::from_codes(&(0..ends.len()).map(code).collect::<Vec<_>>(), steps)
        };
        Self { leaving: by_step(data.exit), entering: by_step(data.entry), is_closing, data }
    }

    fn order(&self) -> usize {
        self.data.predictors.nrows()
    }

    fn predictors(&self, row: usize) -> &[f64] {
        column(self.data.predictors, row)
    }

    fn span(&self, row: usize) -> (usize, usize) {
        (self.data.entry[row] as usize, self.data.exit[row] as usize)
    }

    fn has_event(&self, row: usize) -> bool {
        self.data.has_event[row] != 0
    }

    fn weights_without(&self, rows: &[usize]) -> Vec<f64> {
        let mut weights = self.data.weights.to_vec();
        rows.iter().for_each(|&row| weights[row] = 0.0);
        weights
    }

    /// Visits every event, from the last to the first. `risks` include the `weights`.
    fn sweep(&self, weights: &[f64], risks: &[f64], mut visit: impl FnMut(Draw)) {
        let [mut moment, mut tied_moment, mut mean] = [(); 3].map(|()| vec![0.0; self.order()]);
        let (mut total, mut members) = (0.0, 0);
        for step in (0..self.is_closing.len()).rev() {
            let is_present = |row: &&usize| weights[**row] > 0.0;
            for &row in self.entering.rows(step).iter().filter(is_present) {
                (total, members) = (total - risks[row], members - 1);
                add_scaled(&mut moment, -risks[row], self.predictors(row));
            }
            if members == 0 {
                total = 0.0;
                moment.fill(0.0);
            }
            let (mut count, mut weight, mut tied_risk) = (0, 0.0, 0.0);
            tied_moment.fill(0.0);
            for &row in self.leaving.rows(step).iter().filter(is_present) {
                (total, members) = (total + risks[row], members + 1);
                add_scaled(&mut moment, risks[row], self.predictors(row));
                if self.has_event(row) {
                    (count, weight, tied_risk) = (count + 1, weight + weights[row], tied_risk + risks[row]);
                    add_scaled(&mut tied_moment, risks[row], self.predictors(row));
                }
            }
            let draws = if self.data.is_efron { count } else { count.min(1) };
            for index in 0..draws {
                let gone = f64::from(index) / f64::from(draws);
                let total_risk = total - gone * tied_risk;
                let parts = moment.iter().zip(&tied_moment);
                mean.iter_mut()
                    .zip(parts)
                    .for_each(|(mean, (all, tied))| *mean = (all - gone * tied) / total_risk);
                visit(Draw { step, weight: weight / f64::from(draws), gone, total_risk, mean: &mean });
            }
        }
    }

    /// The partial log-likelihood and its gradient, at whitened coefficients.
    fn objective(&self, weights: &[f64], point: &[f64]) -> (f64, Vec<f64>) {
        let (mut value, mut gradient) = (0.0, vec![0.0; self.order()]);
        let risk = |row: usize| {
            let eta = self.data.eta[row] + dot(self.predictors(row), point);
            if self.has_event(row) {
                value += weights[row] * eta;
                add_scaled(&mut gradient, weights[row], self.predictors(row));
            }
            weights[row] * eta.exp()
        };
        let risks: Vec<f64> = (0..weights.len()).map(risk).collect();
        self.sweep(weights, &risks, |draw| {
            value -= draw.weight * draw.total_risk.ln();
            add_scaled(&mut gradient, -draw.weight, draw.mean);
        });
        (value, gradient)
    }

    /// At the fit, and with its information as well.
    pub fn expand(&self, without: &[usize]) -> (f64, Vec<f64>, Mat<f64>) {
        let weights = self.weights_without(without);
        let risks: Vec<f64> =
            weights.iter().zip(self.data.eta).map(|(weight, eta)| weight * eta.exp()).collect();
        let [mut hazard, mut spared] = [(); 2].map(|()| vec![0.0; self.is_closing.len()]);
        let mut information = Small::zeros(self.order(), self.order());
        self.sweep(&weights, &risks, |draw| {
            hazard[draw.step] += draw.weight / draw.total_risk;
            spared[draw.step] += draw.gone * draw.weight / draw.total_risk;
            information.add_outer(-draw.weight, draw.mean);
        });
        self.cumulate(&mut hazard, 1);
        for (row, risk) in risks.iter().enumerate() {
            let (entry, exit) = self.span(row);
            let exposure =
                hazard[exit] - hazard[entry] - if self.has_event(row) { spared[exit - 1] } else { 0.0 };
            information.add_outer(risk * exposure, self.predictors(row));
        }
        let (value, gradient) = self.objective(&weights, &vec![0.0; self.order()]);
        (value, gradient, information.view().to_owned())
    }

    /// Replaces each step's `width` values by their sums over the earlier steps of its stratum.
    fn cumulate(&self, values: &mut [f64], width: usize) {
        let mut totals = vec![0.0; width];
        for (values, &is_closing) in values.chunks_exact_mut(width).zip(&self.is_closing) {
            for (value, total) in values.iter_mut().zip(&mut totals) {
                (*value, *total) = (*total, if is_closing { 0.0 } else { *total + *value });
            }
        }
    }

    /// Where the likelihood without these rows is greatest, given its information at the fit: whitened,
    /// and as the coefficients' distance from the fit.
    fn optimum(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        rest: &Information,
    ) -> Result<Option<(Vec<f64>, Refit)>> {
        let (weights, root) = (self.weights_without(rows), self.data.root);
        let objective = |point: &[f64]| runtime.check().map(|()| self.objective(&weights, point));
        let optimum =
            maximise(vec![0.0; self.order()], objective, |slope| apply(rest.inverse.as_ref(), slope))?;
        let Some(optimum) = optimum else { return Ok(None) };
        let whitening = invert_upper(root.transpose());
        let value = |distance: &[f64]| Ok(objective(&apply(whitening.transpose(), distance))?.0);
        let errors = root.row_iter().map(|row| row.norm_l2());
        let mut distance = Refit::at(&optimum.mapped(root), &vec![0.0; self.order()], errors, value)?;
        rest.blank_lost(root, &mut distance.estimate);
        Ok(Some((optimum.point, distance)))
    }

    /// The coefficients without these rows less those of the fit. `None` if the search fails.
    pub fn refit(&self, runtime: &Runtime, rows: &[usize]) -> Result<Option<Refit>> {
        let rest = Information::new(self.expand(rows).2)?;
        Ok(self.optimum(runtime, rows, &rest)?.map(|(_, distance)| distance))
    }
}
