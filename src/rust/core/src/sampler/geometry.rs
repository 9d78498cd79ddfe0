//! A Gaussian approximation at the posterior mode, from which the sampler's coordinates are built.

use super::{Prior, Start};
use crate::error::{Error, Result};
use crate::gaussian::least_squares::{Fit, factor};
use crate::gaussian::penalised::Penalised;
use crate::glm::model::{Model, random_design};
use crate::numeric::dense::{as_column, invert_upper, multiply};
use crate::runtime::Runtime;
use faer::Mat;

pub struct Geometry {
    pub mode: Vec<f64>,
    /// The coefficients are `mode + transform ξ`, with ξ close to standard normal.
    pub transform: Mat<f64>,
    /// Each row's score and information at the mode.
    pub scoring: Vec<(f64, f64)>,
}

impl Geometry {
    /// Penalised Fisher scoring, with the prior as extra rows. The prior keeps the mode finite
    /// when the data are separated.
    pub fn new(runtime: &Runtime, model: &Model, prior: &Prior, start: &Start) -> Result<Self> {
        let (n, p) = model.x.shape();
        let prior_response = multiply(prior.root, as_column(prior.mean));
        let mut eta = start.eta.to_vec();
        let score_at = |eta: &[f64]| -> Vec<(f64, f64)> {
            let row = |i: usize| {
                model.family.scoring(model.responses[i], model.weights[i], eta[i], start.auxiliary)
            };
            (0..n)
                .map(row)
                .map(|(score, information)| (score, information.max(1e-12 * score.abs()).max(1e-200)))
                .collect()
        };
        let mut rounds = 0;
        loop {
            let scoring = score_at(&eta);
            let scales: Vec<f64> = scoring.iter().map(|row| row.1.sqrt()).chain(vec![0.0; p]).collect();
            let x = Mat::from_fn(n + p, p, |i, j| {
                if i < n { scales[i] * model.x[(i, j)] } else { prior.root[(i - n, j)] }
            });
            let working = (0..n).map(|i| scales[i] * (eta[i] - model.offset[i]) + scoring[i].0 / scales[i]);
            let y: Vec<f64> = working.chain(prior_response.col_as_slice(0).iter().copied()).collect();
            let (fit, residuals) = if model.terms.is_empty() {
                let (fit, mut residuals) =
                    (Fit::new(factor(runtime, x.as_ref(), &y, &[])?.as_ref()), vec![0.0; n + p]);
                fit.residuals(runtime, x.as_ref(), &y, &mut residuals)?;
                (fit, residuals)
            } else {
                let solved = Penalised::new(
                    runtime,
                    x.as_ref(),
                    &y,
                    random_design(&model.terms, &start.roots, &scales),
                )?;
                (solved.fit, solved.residuals)
            };
            if fit.kept.len() < p {
                return Err(Error::Numerical(
                    "the coefficients are not identified, even with the prior".into(),
                ));
            }
            let steps: Vec<f64> =
                (0..n).map(|i| (scoring[i].0 / scales[i] - residuals[i]) / scales[i]).collect();
            let movement = (0..n).map(|i| (steps[i] * scales[i]).powi(2)).sum::<f64>();
            let bend =
                (0..n).map(|i| steps[i].abs() * model.family.link.curvature(eta[i])).fold(0.0, f64::max);
            let damping = if model.family.is_linear() { 1.0 } else { (1.4 / bend).min(1.0) };
            eta.iter_mut().zip(steps).for_each(|(eta, step)| *eta += damping * step);
            rounds += 1;
            if movement < 1e-4 || rounds == 100 {
                return Ok(Self {
                    transform: invert_upper(fit.root.as_ref()),
                    mode: fit.coefficients,
                    scoring: score_at(&eta),
                });
            }
        }
    }
}
