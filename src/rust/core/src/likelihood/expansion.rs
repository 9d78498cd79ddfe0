//! The likelihood about a fit, and each unit's effect on it.

use super::Effect;
use super::climb::climb;
use super::law::Derivatives;
use super::model::Model;
use super::prospect::{apply, inverse_from};
use crate::error::Result;
use crate::numeric::dense::{cholesky, multiply};
use crate::numeric::triangle;
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::{Mat, MatRef};

/// What is worked out once for a fit.
pub struct Summary {
    /// With random effects, by Laplace's approximation.
    pub log_likelihood: f64,
    pub parameters: Vec<f64>,
    /// The inverse of the observed information.
    pub covariance: Mat<f64>,
    /// Newton's step from the fit, which is zero if its optimiser finished the job.
    pub drift: Vec<f64>,
    pub corrections: Option<Mat<f64>>,
}

impl Summary {
    /// `parameters` has any random effects at their modes. `None` if it is not near a maximum.
    pub fn new(runtime: &Runtime, model: Model, parameters: &[f64]) -> Result<Option<Self>> {
        let mut totals = model.totals(runtime, parameters, &[], true)?;
        let (mut log_likelihood, mut parameters) = (totals.value, parameters.to_vec());
        let (fixed, random) = (model.fixed, parameters.len() - model.fixed);
        let mut corrections = None;
        if random > 0 {
            let Some(lower) = cholesky(totals.information.submatrix(fixed, fixed, random, random)) else {
                return Ok(None);
            };
            log_likelihood -= (0..random).map(|j| lower[(j, j)].ln()).sum::<f64>();
            let covariance = inverse_from(&lower);
            let found =
                corrections.insert(determinant_scores(runtime, &model, &parameters, covariance.as_ref())?);
            // The corrections move each effect from its mode to about its mean. There the fixed
            // parameters' gradient vanishes again, and a cluster's score is that of its marginal likelihood.
            let model = Model { corrections: Some(found.as_ref()), ..model };
            let objective =
                |at: &[f64]| model.totals(runtime, at, &[], false).map(|at| (at.value, at.gradient));
            let effects_only = |gradient: &[f64]| {
                [vec![0.0; fixed], apply(covariance.as_ref(), &gradient[fixed..])].concat()
            };
            let Some(summit) = climb(parameters, objective, effects_only)? else { return Ok(None) };
            parameters = summit.point;
            totals = model.totals(runtime, &parameters, &[], true)?;
        }
        Ok(cholesky(totals.information.as_ref()).map(|lower| {
            let covariance = inverse_from(&lower);
            let drift = apply(covariance.as_ref(), &totals.gradient);
            Self { log_likelihood, parameters, covariance, drift, corrections }
        }))
    }
}

/// Each row's part in the gradient of −½ ln det of the random effects' information: −½ tr(M ∂W/∂η),
/// where W is the row's information and M the covariance of its predictors given the fixed parameters.
fn determinant_scores(
    runtime: &Runtime,
    model: &Model,
    parameters: &[f64],
    covariance: MatRef<'_, f64>,
) -> Result<Mat<f64>> {
    let mut row = model.new_row();
    let (mut scores, mut moved) = (Mat::zeros(model.rows(), row.eta.len()), Derivatives::new(row.eta.len()));
    for index in 0..model.rows() {
        runtime.check()?;
        model.differentiate(index, parameters, true, &mut row);
        let variance = row.variance(covariance, model.fixed);
        for k in 0..row.eta.len() {
            let step = 1e-4 / row.derivatives.information[(k, k)].abs().max(1.0).sqrt();
            let [above, below] = [step, -step].map(|by| {
                let mut eta = row.eta.clone();
                eta[k] += by;
                model.law.expand(row.observed, &eta, &mut moved);
                variance.trace_with(&moved.information)
            });
            scores[(index, k)] = -0.25 * row.weight * (above - below) / step;
        }
    }
    Ok(scores)
}

pub struct Expansion<'a> {
    pub model: Model<'a>,
    pub parameters: &'a [f64],
    pub covariance: MatRef<'a, f64>,
    /// How many of the parameters, the first ones, are coefficients to report.
    pub coefficients: usize,
    /// Rows with the same positive number are the cells of one frequency table: they share their
    /// predictors, and their weights count the people who gave each response.
    pub tables: Option<&'a [i32]>,
}

impl Expansion<'_> {
    /// For a loss that is the squared length of `contrasts` times the change.
    pub fn effects(
        &self,
        runtime: &Runtime,
        units: &Units,
        contrasts: MatRef<'_, f64>,
    ) -> Result<Vec<Effect>> {
        runtime.reserve(3 * units.count() * self.coefficients)?;
        let contrasts = shortened(contrasts);
        let loadings = multiply(contrasts.as_ref(), self.covariance.subrows(0, self.coefficients));
        let mut cells = vec![0; self.model.rows() + 1];
        self.tables.into_iter().flatten().for_each(|&table| cells[table as usize] += 1);
        let is_whole_table =
            |row: usize| self.tables.is_some_and(|at| at[row] > 0 && cells[at[row] as usize] == 1);
        let parts = runtime.map(pieces(units.count(), units.count().div_ceil(256).max(1)), |task| {
            let mut row = self.model.new_row();
            let effect = |unit| {
                runtime.check()?;
                let quick = match *units.rows(unit) {
                    [index] if !is_whole_table(index) => self.row_effect(index, loadings.as_ref(), &mut row),
                    _ => None,
                };
                quick.map_or_else(
                    || self.group_effect(runtime, units.rows(unit), contrasts.as_ref(), &cells),
                    Ok,
                )
            };
            task.map(effect).collect::<Result<Vec<_>>>()
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

/// Contrasts with the same loss and no more rows than columns.
pub(super) fn shortened(contrasts: MatRef<'_, f64>) -> Mat<f64> {
    if contrasts.nrows() > contrasts.ncols() { triangle::of_matrix(contrasts) } else { contrasts.to_owned() }
}
