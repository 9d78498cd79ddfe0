//! What is worked out once for a fit.

use super::clusters::Clusters;
use super::covariance::{Conditional, Eliminated};
use super::model::Model;
use crate::error::Result;
use crate::numeric::bfgs::maximise;
use crate::numeric::dense::{apply, cholesky, inverse_from};
use crate::runtime::Runtime;
use faer::Mat;

/// A cluster's effects have a dense covariance, at a cost that grows as their cube.
const MOST_LINKED_EFFECTS: usize = 5000;

pub struct Summary {
    /// With random effects, by Laplace's approximation.
    pub log_likelihood: f64,
    pub parameters: Vec<f64>,
    /// The fixed parameters' part of the inverse observed information.
    pub covariance: Mat<f64>,
    /// The rest of it: see [`Eliminated`].
    pub slopes: Mat<f64>,
    pub blocks: Vec<f64>,
    /// How many random effects each independent cluster has.
    pub sizes: Vec<f64>,
    /// Newton's step in the fixed parameters, which is zero if the fit's optimiser finished the job.
    pub drift: Vec<f64>,
    pub corrections: Option<Mat<f64>>,
}

impl Summary {
    /// `parameters` has any random effects at their modes. `None` if it is not near a maximum, or if too
    /// many effects are linked.
    pub fn new(runtime: &Runtime, model: Model, parameters: &[f64]) -> Result<Option<Self>> {
        if parameters.len() > model.fixed {
            return Self::mixed(runtime, model, parameters);
        }
        let totals = model.totals(runtime, parameters, &[], true)?;
        Ok(cholesky(totals.information.as_ref()).map(|lower| {
            let covariance = inverse_from(&lower);
            Self {
                log_likelihood: totals.value,
                parameters: parameters.to_vec(),
                slopes: Mat::zeros(model.fixed, 0),
                blocks: Vec::new(),
                sizes: Vec::new(),
                drift: apply(covariance.as_ref(), &totals.gradient),
                corrections: None,
                covariance,
            }
        }))
    }

    fn mixed(runtime: &Runtime, model: Model, modes: &[f64]) -> Result<Option<Self>> {
        let (fixed, clusters) = (model.fixed, Clusters::new(&model, modes.len() - model.fixed));
        if clusters.sizes().any(|size| size > MOST_LINKED_EFFECTS) {
            return Ok(None);
        }
        let Some(at_modes) = Eliminated::new(runtime, &model, &clusters, modes)? else { return Ok(None) };
        let log_likelihood = model.totals(runtime, modes, &[], false)?.value - 0.5 * at_modes.ln_determinant;
        let conditional = Conditional::new(clusters, &at_modes.blocks);
        let corrections = model.tabulate(runtime, (1, model.offsets.len()), |index, row, out| {
            model.differentiate(index, modes, true, row);
            row.entries.retain(|entry| entry.parameter >= fixed);
            let variance = row.variance(|i, j| conditional.at(i - fixed, j - fixed));
            model.add_determinant_score(row, &variance, out);
        })?;
        // The corrections move each effect from its mode to about its mean. There the fixed
        // parameters' gradient vanishes again, and a cluster's score is that of its marginal likelihood.
        let model = Model { corrections: Some(corrections.as_ref()), ..model };
        let objective = |at: &[f64]| model.totals(runtime, at, &[], false).map(|at| (at.value, at.gradient));
        let effects_only = |slope: &[f64]| [vec![0.0; fixed], conditional.apply(&slope[fixed..])].concat();
        let Some(optimum) = maximise(modes.to_vec(), objective, effects_only)? else { return Ok(None) };
        let (parameters, clusters) = (optimum.point, &conditional.clusters);
        let Some(whole) = Eliminated::new(runtime, &model, clusters, &parameters)? else { return Ok(None) };
        let gradient = objective(&parameters)?.1;
        Ok(cholesky(whole.information.as_ref()).map(|lower| {
            let covariance = inverse_from(&lower);
            let through_effects = apply(whole.slopes.as_ref(), &gradient[fixed..]);
            let slope: Vec<f64> =
                gradient.iter().zip(through_effects).map(|(own, more)| own + more).collect();
            Self {
                log_likelihood,
                parameters,
                drift: apply(covariance.as_ref(), &slope),
                covariance,
                slopes: whole.slopes,
                blocks: whole.blocks,
                sizes: clusters.sizes().map(|size| size as f64).collect(),
                corrections: Some(corrections.clone()),
            }
        }))
    }
}
