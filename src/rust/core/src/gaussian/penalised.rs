//! Whitening a mixed model's penalised least-squares problem with sparse algebra.
//!
//! Deleting rows from that problem is a generalised least-squares refit with the variance
//! components held fixed. With U the scaled random design and P(U'U + I)P' = LL', the random
//! part of a whitened row is L⁻¹P u. A column of L⁻¹ is nonzero only on a path of the
//! elimination tree, so it is short unless large factors are crossed.

use super::least_squares::{Fit, factor};
use crate::error::{Error, Result};
use crate::numeric::dense::{column, column_mut};
use crate::numeric::simd::add_scaled;
use crate::numeric::triangle::{TASK, absorb, of_matrix};
use crate::runtime::{Runtime, pieces};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, MatMut, MatRef, Par, Side};
use std::collections::BTreeSet;

/// A sparse matrix with the same number of entries in every row.
pub struct SparseRows {
    pub columns: usize,
    pub width: usize,
    pub entries: Vec<(usize, f64)>,
}

impl SparseRows {
    fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.entries[row * self.width..(row + 1) * self.width]
    }
}

pub struct RandomPart {
    /// U, with its columns permuted.
    design: SparseRows,
    parent: Vec<Option<usize>>,
    /// Each column of L⁻¹ along its path.
    inverse: Vec<Vec<f64>>,
}

fn failed<T>(_: T) -> Error {
    Error::Numerical("the random effects' precision matrix could not be factorised".into())
}

impl RandomPart {
    /// Only the first `observed` rows inform the posterior; later ones are candidates.
    fn new(runtime: &Runtime, mut design: SparseRows, observed: usize) -> Result<Self> {
        let q = design.columns;
        runtime.reserve(2 * observed * design.width * design.width)?;
        let mut triplets: Vec<_> = (0..q).map(|j| Triplet::new(j, j, 1.0)).collect();
        for row in (0..observed).map(|row| design.row(row)) {
            for &(i, left) in row {
                triplets.extend(
                    row.iter().filter(|(j, _)| *j >= i).map(|&(j, right)| Triplet::new(i, j, left * right)),
                );
            }
        }
        let precision = SparseColMat::<usize, f64>::try_new_from_triplets(q, q, &triplets).map_err(failed)?;
        drop(triplets);
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SIMPLICIAL,
            ..Default::default()
        };
        let symbolic =
            factorize_symbolic_cholesky(precision.symbolic(), Side::Upper, Default::default(), settings)
                .map_err(failed)?;
        let SymbolicCholeskyRaw::Simplicial(pattern) = symbolic.raw() else { return Err(failed(())) };
        let (starts, rows) = (pattern.col_ptr(), pattern.row_idx());
        let parent: Vec<_> =
            (0..q).map(|j| rows[starts[j] + 1..starts[j + 1]].iter().copied().min()).collect();
        let mut depth = vec![1; q];
        (0..q).rev().for_each(|j| depth[j] += parent[j].map_or(0, |above| depth[above]));
        runtime.reserve(depth.iter().sum())?;

        let mut lower = vec![0.0; symbolic.len_val()];
        let mut scratch =
            MemBuffer::new(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        symbolic
            .factorize_numeric_llt(
                &mut lower,
                precision.as_ref(),
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .map_err(failed)?;
        if let Some(order) = symbolic.perm() {
            design.entries.iter_mut().for_each(|entry| entry.0 = order.arrays().1[entry.0]);
        }
        let mut part = Self { design, parent, inverse: Vec::new() };
        let columns = runtime.map(pieces(q, q.div_ceil(256)), |task| {
            let mut pending = vec![0.0; q];
            let solve = |start: usize| -> Vec<f64> {
                pending[start] = 1.0;
                let eliminate = |j: usize| {
                    let value = std::mem::take(&mut pending[j]) / lower[starts[j]];
                    let below = starts[j] + 1..starts[j + 1];
                    rows[below.clone()]
                        .iter()
                        .zip(&lower[below])
                        .for_each(|(&i, entry)| pending[i] -= entry * value);
                    value
                };
                part.path(start).map(eliminate).collect()
            };
            Ok(task.map(solve).collect::<Vec<_>>())
        })?;
        part.inverse = columns.into_iter().flatten().collect();
        Ok(part)
    }

    fn path(&self, start: usize) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(Some(start), |&node| self.parent[node])
    }

    /// The entries of a whitened row. A column can recur, and its entries then add up.
    fn for_each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        for &(start, scale) in self.design.row(row) {
            self.inverse_column(start).for_each(|(node, value)| visit(node, scale * value));
        }
    }

    /// The ascending columns that these whitened rows touch.
    pub fn support(&self, rows: &[usize]) -> Vec<usize> {
        let mut seen = BTreeSet::new();
        for &(start, _) in rows.iter().flat_map(|&row| self.design.row(row)) {
            self.path(start).find(|&node| !seen.insert(node));
        }
        seen.into_iter().collect()
    }

    pub fn fill(&self, rows: &[usize], support: &[usize], mut out: MatMut<'_, f64>) {
        let first = support.first().copied().unwrap_or(0);
        let mut place = vec![0_u32; support.last().map_or(0, |last| last + 1 - first)];
        support.iter().enumerate().for_each(|(index, node)| place[node - first] = index as u32);
        for (index, &row) in rows.iter().enumerate() {
            self.for_each_entry(row, |node, value| out[(index, place[node - first] as usize)] += value);
        }
    }

    /// Adds the squared norms of consecutive whitened rows, the first being `start`.
    pub fn add_leverage(&self, start: usize, leverage: &mut [f64], zeros: &mut Vec<f64>) {
        zeros.resize(self.design.columns, 0.0);
        for (offset, leverage) in leverage.iter_mut().enumerate() {
            self.for_each_entry(start + offset, |node, value| zeros[node] += value);
            self.for_each_entry(start + offset, |node, _| {
                *leverage += std::mem::take(&mut zeros[node]).powi(2)
            });
        }
    }

    pub fn columns(&self) -> usize {
        self.design.columns
    }

    fn inverse_column(&self, start: usize) -> impl Iterator<Item = (usize, &f64)> {
        self.path(start).zip(&self.inverse[start])
    }

    /// L⁻¹U'v, over as many rows as there are values.
    pub(super) fn transposed_times(&self, values: &[f64]) -> Vec<f64> {
        let (mut crossed, mut whitened) = (vec![0.0; self.columns()], vec![0.0; self.columns()]);
        for (row, value) in values.iter().enumerate() {
            self.design.row(row).iter().for_each(|&(j, entry)| crossed[j] += entry * value);
        }
        for (j, crossed) in crossed.iter().enumerate() {
            self.inverse_column(j).for_each(|(node, entry)| whitened[node] += entry * crossed);
        }
        whitened
    }

    /// Adds U L⁻ᵀ w to `out`, and returns the effects L⁻ᵀ w.
    pub(super) fn add_times(&self, whitened: &[f64], out: &mut [f64]) -> Vec<f64> {
        let effect = |j: usize| self.inverse_column(j).map(|(node, entry)| entry * whitened[node]).sum();
        let effects: Vec<f64> = (0..self.columns()).map(effect).collect();
        for (row, value) in out.iter_mut().enumerate() {
            *value += self.design.row(row).iter().map(|&(j, entry)| entry * effects[j]).sum::<f64>();
        }
        effects
    }

    /// Leaves `values` holding their residuals from a ridge regression on the observed rows, and
    /// returns the residuals of the penalty's rows, which are −(U'U + I)⁻¹U'v.
    fn project_out(&self, values: &mut [f64], observed: usize) -> Vec<f64> {
        let negated: Vec<f64> =
            self.transposed_times(&values[..observed]).iter().map(|value| -value).collect();
        self.add_times(&negated, values)
    }
}

pub struct Penalised {
    pub random: RandomPart,
    /// The fixed design less what the random effects explain, and the response likewise last.
    pub adjusted: Mat<f64>,
    /// Generalised least squares for the fixed effects.
    pub fit: Fit,
    pub residuals: Vec<f64>,
    /// What was added to each response for the log determinant; empty if nothing was.
    pub corrections: Vec<f64>,
}

impl Penalised {
    /// All inputs are weighted, and the random effects have the variance of the noise.
    /// Rows of `x` beyond the length of `y` are candidates that have no response yet.
    pub fn new(runtime: &Runtime, x: MatRef<'_, f64>, y: &[f64], random: SparseRows) -> Result<Self> {
        Self::with_determinant(runtime, x, y, random, &[])
    }

    /// Where the weights w depend on the linear predictor, the Laplace likelihood's term
    /// −½ ln det(U'U + I) adds −½ h w'/w to each row's score, with h the row's leverage on the
    /// random effects. `slopes` are what that adds to each working response per unit of h. Without
    /// it, a cluster's score has a mean that is not zero, and its deletion is biased.
    pub fn with_determinant(
        runtime: &Runtime,
        x: MatRef<'_, f64>,
        y: &[f64],
        random: SparseRows,
        slopes: &[f64],
    ) -> Result<Self> {
        let (observed, p) = (y.len(), x.ncols());
        let random = RandomPart::new(runtime, random, observed)?;
        let corrections = runtime
            .map(pieces(slopes.len(), TASK), |rows| {
                let mut leverages = vec![0.0; rows.len()];
                random.add_leverage(rows.start, &mut leverages, &mut Vec::new());
                Ok(leverages.iter().zip(&slopes[rows]).map(|(h, slope)| h * slope).collect::<Vec<_>>())
            })?
            .concat();
        let mut adjusted = Mat::zeros(x.nrows(), p + 1);
        adjusted.subcols_mut(0, p).copy_from(x);
        adjusted.col_as_slice_mut(p)[..observed].copy_from_slice(y);
        add_scaled(adjusted.col_as_slice_mut(p), 1.0, &corrections);
        let ridges = runtime.map(adjusted.col_iter_mut(), |values| {
            Ok(random.project_out(column_mut(values.as_mat_mut(), 0), observed))
        })?;
        let (x, y) = (adjusted.submatrix(0, 0, observed, p), &column(adjusted.as_ref(), p)[..observed]);
        let mut triangle = factor(runtime, x, y, &[])?;
        let penalty = Mat::from_fn(random.design.columns, p + 1, |i, j| ridges[j][i]);
        absorb(&mut triangle, of_matrix(penalty.as_ref()).as_mut());
        let fit = Fit::new(triangle.as_ref());
        if fit.kept.len() < p {
            return Err(Error::Numerical("the fixed effects are not identified at the fitted values".into()));
        }
        let mut residuals = vec![0.0; observed];
        fit.residuals(runtime, x, y, &mut residuals)?;
        Ok(Self { random, adjusted, fit, residuals, corrections })
    }
}
