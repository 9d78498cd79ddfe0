//! A mixed model's Laplace likelihood, in its fixed parameters and the covariance of its effects.
//!
//! The covariance changes through the design: a block's columns Z become Z(I + A), and the effects stay
//! standard normal, so a variance of zero is an ordinary point. With H the effects' information at their
//! mode u, the likelihood is the penalised one there less ½ ln det H.

use super::cluster_mode::{Direction, ModeSolver};
use super::covariance::ln_determinant;
use super::expansion::Expansion;
use super::model::{Block, Model};
use super::prospect::Information;
use super::refit::Refit;
use crate::error::{Error, Result};
use crate::numeric::bfgs::maximise;
use crate::numeric::dense::{apply, cholesky, inverse_from, multiply, sandwich};
use crate::numeric::simd::add_scaled;
use crate::runtime::{Runtime, pieces};
use faer::{Mat, MatRef};

/// In standard errors, for differencing the gradient.
const STEP: f64 = 1e-4;

pub struct Marginal<'a> {
    fit: &'a Expansion<'a>,
    directions: Vec<Direction<'a>>,
}

/// The likelihood about the fit.
pub struct Curvature {
    pub covariance: Mat<f64>,
    /// Newton's step from the fit.
    pub drift: Vec<f64>,
}

impl<'a> Marginal<'a> {
    pub fn new(fit: &'a Expansion<'a>) -> Self {
        let of_block = |(block, own): (usize, &Block<'a>)| {
            own.directions.clone().into_iter().map(move |matrix| Direction { block, matrix })
        };
        let directions = fit.model.blocks.iter().enumerate().flat_map(of_block).collect();
        Self { fit, directions }
    }

    fn start(&self) -> Vec<f64> {
        [&self.fit.parameters[..self.fit.model.fixed], &vec![0.0; self.directions.len()]].concat()
    }

    /// The likelihood without these ascending rows, and what each task's `visit` has gathered from its
    /// rows' gradients. NaN if some cluster has no mode.
    fn walk<T: Send>(
        &self,
        runtime: &Runtime,
        (point, without): (&[f64], &[usize]),
        empty: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, usize, &[f64]) + Sync,
    ) -> Result<(f64, Vec<T>)> {
        let (fitted, clusters) = (&self.fit.model, &self.fit.covariance.conditional.clusters);
        let identity = |block: &Block| Mat::<f64>::identity(block.x.ncols(), block.x.ncols());
        let mut factors: Vec<_> =
            fitted.blocks.iter().map(|block| block.levels.map(|_| identity(block))).collect();
        for (Direction { block, matrix }, &amount) in self.directions.iter().zip(&point[fitted.fixed..]) {
            factors[*block].iter_mut().for_each(|factor| *factor += amount * *matrix);
        }
        let rescale =
            |(block, factor): (&Block, Option<Mat<f64>>)| factor.map(|by| multiply(block.x, by.as_ref()));
        let designs: Vec<_> = fitted.blocks.iter().zip(factors).map(rescale).collect();
        let mut model = Model { corrections: None, ..fitted.clone() };
        for (block, design) in model.blocks.iter_mut().zip(&designs) {
            block.x = design.as_ref().map_or(block.x, Mat::as_ref);
        }
        // Each search for a mode starts where the effects would follow the fixed parameters.
        let mut moved = point[..model.fixed].to_vec();
        add_scaled(&mut moved, -1.0, self.fit.parameters);
        let mut start = self.fit.parameters.to_vec();
        start[..model.fixed].copy_from_slice(&point[..model.fixed]);
        add_scaled(&mut start[model.fixed..], 1.0, &self.fit.covariance.following(&moved));
        let parts = runtime.map(pieces(clusters.count(), clusters.count().div_ceil(8)), |task| {
            let (model, blocks, directions) = (&model, &fitted.blocks, &self.directions);
            let mut solver = ModeSolver {
                model,
                blocks,
                clusters,
                directions,
                parameters: start.clone(),
                row: model.new_row(),
            };
            let (mut value, mut gathered) = (0.0, empty());
            for cluster in task {
                let rows = clusters.rows.rows(cluster).iter().copied();
                let rows: Vec<usize> = rows.filter(|row| without.binary_search(row).is_err()).collect();
                let Some((peak, lower)) = solver.mode(runtime, &rows, clusters.effects.rows(cluster))? else {
                    return Ok((f64::NAN, gathered));
                };
                value += peak - 0.5 * ln_determinant(&lower);
                solver.gradients(&rows, &inverse_from(&lower), |row, slope| visit(&mut gathered, row, slope));
            }
            Ok((value, gathered))
        })?;
        Ok((parts.iter().map(|part| part.0).sum(), parts.into_iter().map(|part| part.1).collect()))
    }

    /// The log-likelihood and its gradient without these ascending rows.
    pub fn objective(&self, runtime: &Runtime, point: &[f64], without: &[usize]) -> Result<(f64, Vec<f64>)> {
        let empty = || vec![0.0; point.len()];
        let add = |total: &mut Vec<f64>, _, slope: &[f64]| add_scaled(total, 1.0, slope);
        let ((value, parts), mut gradient) = (self.walk(runtime, (point, without), empty, add)?, empty());
        parts.iter().for_each(|part| add_scaled(&mut gradient, 1.0, part));
        Ok((value, gradient))
    }

    /// Rows by parameters. A cluster's rows add up to its score.
    pub fn scores(&self, runtime: &Runtime) -> Result<Mat<f64>> {
        let start = self.start();
        runtime.reserve(3 * self.fit.model.rows() * start.len())?;
        let keep = |kept: &mut Vec<_>, row: usize, slope: &[f64]| kept.push((row, slope.to_vec()));
        let mut scores = Mat::zeros(start.len(), self.fit.model.rows());
        for (row, slope) in self.walk(runtime, (&start, &[]), Vec::new, keep)?.1.into_iter().flatten() {
            scores.col_as_slice_mut(row).copy_from_slice(&slope);
        }
        Ok(scores.transpose().to_owned())
    }

    /// By differences of the gradient, along axes that whiten the fixed parameters.
    pub fn curvature(&self, runtime: &Runtime) -> Result<Curvature> {
        let failed = || Error::Numerical("the random effects have no clear mode near the fit".into());
        let (start, fixed) = (self.start(), self.fit.model.fixed);
        let mut axes = Mat::<f64>::identity(start.len(), start.len());
        let root = cholesky(self.fit.covariance.strip.subcols(0, fixed)).ok_or_else(failed)?;
        axes.submatrix_mut(0, 0, fixed, fixed).copy_from(root);
        let slopes = runtime.map(0..=start.len(), |axis| {
            let mut point = start.clone();
            if axis < start.len() {
                add_scaled(&mut point, STEP, axes.col_as_slice(axis));
            }
            let (value, gradient) = self.objective(runtime, &point, &[])?;
            if value.is_finite() { Ok(apply(axes.transpose(), &gradient)) } else { Err(failed()) }
        })?;
        let central = &slopes[start.len()];
        let entry =
            |i: usize, j: usize| (central[i] - slopes[j][i] + central[j] - slopes[i][j]) / (2.0 * STEP);
        let inverse = Information::new(Mat::from_fn(start.len(), start.len(), entry))?.inverse;
        Ok(Curvature {
            drift: apply(axes.as_ref(), &apply(inverse.as_ref(), central)),
            covariance: sandwich(axes.transpose(), inverse.as_ref()),
        })
    }

    /// What these ascending rows are expected to add to PVSI by moving the variances. `loadings` is how the
    /// loss's contrasts follow the variances' scores.
    pub fn pvsi_through_variances(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        loadings: MatRef<'_, f64>,
    ) -> Result<f64> {
        let (model, clusters) = (
            &Model { corrections: None, ..self.fit.model.clone() },
            &self.fit.covariance.conditional.clusters,
        );
        let (blocks, directions, parameters) =
            (&model.blocks, &self.directions, self.fit.parameters.to_vec());
        let mut solver = ModeSolver { model, blocks, clusters, directions, parameters, row: model.new_row() };
        let mut covariance = Mat::zeros(directions.len(), directions.len());
        for cluster in 0..clusters.count() {
            let (unit, rest): (Vec<_>, Vec<_>) =
                clusters.rows.rows(cluster).iter().partition(|row| rows.binary_search(row).is_ok());
            if !unit.is_empty() {
                covariance += solver.foresee(runtime, &unit, &rest, clusters.effects.rows(cluster))?;
            }
        }
        Ok(sandwich(loadings.transpose(), covariance.as_ref()).diagonal().column_vector().sum())
    }

    /// As [`Expansion::refit`], given the `covariance` from [`Self::curvature`].
    pub fn refit(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        covariance: MatRef<'_, f64>,
    ) -> Result<Option<Refit>> {
        let objective = |point: &[f64]| self.objective(runtime, point, rows);
        let optimum = maximise(self.start(), objective, |slope| apply(covariance, slope))?;
        let value = |point: &[f64]| Ok(objective(point)?.0);
        optimum
            .map(|optimum| Refit::at(&optimum, self.fit.parameters, self.fit.standard_errors(), value))
            .transpose()
    }
}
