//! Fits that a minority of the rows cannot move: least trimmed squares, and the minimum covariance
//! determinant.
//!
//! Both seek the best subset of a given size. Fitting a subset, and then keeping the rows that lie
//! closest to that fit, never makes it worse (Rousseeuw and Van Driessen's concentration step).
//! The steps start from all the rows and from many small subsets, drawn from a fixed stream.

use crate::error::{Error, Result, require};
use crate::numeric::dense::{cholesky, gram, invert_upper, multiply};
use crate::runtime::{Runtime, pieces, stream};
use faer::{Mat, MatRef};
use rand::RngExt;

/// On columns of unit scale. It lets a subset leave a dummy variable out altogether.
const RIDGE: f64 = 1e-12;
/// Each start takes a few steps, and the best few go on to their end.
const FIRST_STEPS: usize = 2;
const FINALISTS: usize = 5;
const MOST_STEPS: usize = 50;

#[derive(Clone, Copy, PartialEq)]
pub enum Criterion {
    /// The last column is regressed on the others.
    TrimmedSquares,
    /// The first column must be constant.
    Determinant,
}

pub struct Concentration<'a> {
    pub values: MatRef<'a, f64>,
    pub criterion: Criterion,
    /// The rows among which the subset is sought, and how many of them it has.
    pub sample: &'a [usize],
    pub size: usize,
    pub starts: usize,
}

/// A row times `map` has the row's squared distance from the fit as its squared length.
struct SubsetFit {
    map: Mat<f64>,
    objective: f64,
}

impl Concentration<'_> {
    /// Every row's squared residual or squared Mahalanobis distance, in the subset's own spread.
    pub fn distances(&self, runtime: &Runtime) -> Result<Vec<f64>> {
        let (rows, width) = self.values.shape();
        let is_within = self.sample.iter().all(|&row| row < rows);
        require(
            is_within && width > 0 && (width..=self.sample.len()).contains(&self.size),
            "there are too few rows for a robust fit",
        )?;
        let scales: Vec<f64> = (0..width).map(|j| self.typical_size(j)).collect();
        let sample =
            Mat::from_fn(self.sample.len(), width, |i, j| self.values[(self.sample[i], j)] / scales[j]);
        let start = |index: usize| {
            let mut order: Vec<usize> = (0..sample.nrows()).collect();
            if index > 0 {
                let mut stream = stream(0, index);
                (0..width).for_each(|i| order.swap(i, stream.random_range(i..sample.nrows())));
                order.truncate(width);
            }
            Ok(self
                .fit(sample.as_ref(), &order)
                .map(|fit| self.concentrate(sample.as_ref(), fit, FIRST_STEPS)))
        };
        let mut fits: Vec<SubsetFit> = runtime.map(0..=self.starts, start)?.into_iter().flatten().collect();
        fits.sort_by(|a, b| a.objective.total_cmp(&b.objective));
        fits.truncate(FINALISTS);
        let finals = runtime.map(fits, |fit| Ok(self.concentrate(sample.as_ref(), fit, MOST_STEPS)))?;
        let best = finals.into_iter().min_by(|a, b| a.objective.total_cmp(&b.objective));
        let best = best.ok_or_else(|| Error::Numerical("no robust fit was found".into()))?;
        let map = Mat::from_fn(width, best.map.ncols(), |j, k| best.map[(j, k)] / scales[j]);
        let of_piece = |piece: std::ops::Range<usize>| {
            Ok(squared_lengths(self.values.subrows(piece.start, piece.len()), map.as_ref()))
        };
        Ok(runtime.map(pieces(rows, 4096), of_piece)?.concat())
    }

    /// The median size of a column's entries that are not zero.
    fn typical_size(&self, column: usize) -> f64 {
        let sizes = self.sample.iter().map(|&row| self.values[(row, column)].abs());
        let mut sizes: Vec<f64> = sizes.filter(|size| *size > 0.0).collect();
        let middle = sizes.len() / 2;
        if sizes.is_empty() { 1.0 } else { *sizes.select_nth_unstable_by(middle, f64::total_cmp).1 }
    }

    fn fit(&self, sample: MatRef<f64>, subset: &[usize]) -> Option<SubsetFit> {
        let width = sample.ncols();
        let root_count = (subset.len() as f64).sqrt();
        let mut moments =
            gram(Mat::from_fn(subset.len(), width, |i, j| sample[(subset[i], j)] / root_count).as_ref());
        (0..width).for_each(|j| moments[(j, j)] += RIDGE * (1.0 + moments[(j, j)]));
        let root = cholesky(moments.as_ref())?;
        let first = if self.criterion == Criterion::TrimmedSquares { width - 1 } else { 1 };
        Some(SubsetFit {
            map: invert_upper(root.transpose()).subcols(first, width - first).to_owned(),
            objective: (first..width).map(|j| root[(j, j)].ln()).sum(),
        })
    }

    fn concentrate(&self, sample: MatRef<f64>, mut fit: SubsetFit, steps: usize) -> SubsetFit {
        let mut order: Vec<usize> = (0..sample.nrows()).collect();
        for step in 0..steps {
            let distances = squared_lengths(sample, fit.map.as_ref());
            order.select_nth_unstable_by(self.size - 1, |&a, &b| distances[a].total_cmp(&distances[b]));
            let Some(next) = self.fit(sample, &order[..self.size]) else {
                return SubsetFit { objective: f64::INFINITY, ..fit };
            };
            // A start's own objective is that of a subset of another size.
            let has_settled = step > 0 && next.objective > fit.objective - 1e-10;
            fit = next;
            if has_settled {
                break;
            }
        }
        fit
    }
}

fn squared_lengths(rows: MatRef<f64>, map: MatRef<f64>) -> Vec<f64> {
    let mapped = multiply(rows, map);
    let mut lengths = vec![0.0; rows.nrows()];
    for k in 0..mapped.ncols() {
        lengths.iter_mut().zip(mapped.col_as_slice(k)).for_each(|(length, value)| *length += value * value);
    }
    lengths
}
