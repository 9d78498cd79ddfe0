//! A block-diagonal positive semidefinite matrix, and a generalised inverse found in its place.
//!
//! The sweep operator (Goodnight 1979, The American Statistician 33) is applied a panel of columns
//! at a time, so that nearly all the work is matrix products. A pivot at or below its floor is
//! skipped, which leaves a row and column of zeros.

use crate::error::Result;
use crate::numeric::dense::{multiply, multiply_into, solve_lower};
use crate::numeric::simd::{add_scaled, dispatch, dot};
use crate::runtime::{Runtime, pieces};
use faer::reborrow::ReborrowMut;
use faer::{Accum, Mat, MatMut, MatRef};
use std::ops::Range;

const PANEL: usize = 192;

/// Each block's lower triangle, stored as panels that run from their diagonal to the block's end.
pub struct Blocks {
    blocks: Vec<Range<usize>>,
    /// For each column, where its diagonal entry is and where its block ends.
    columns: Vec<(usize, usize)>,
    values: Vec<f64>,
}

/// The height and width of each panel of a block.
fn panel_shapes(order: usize) -> impl Iterator<Item = (usize, usize)> {
    pieces(order, PANEL).map(move |panel| (order - panel.start, panel.len()))
}

impl Blocks {
    pub fn zeros(runtime: &Runtime, blocks: Vec<Range<usize>>) -> Result<Self> {
        let (mut columns, mut size) = (Vec::new(), 0);
        for block in &blocks {
            for (height, width) in panel_shapes(block.len()) {
                columns.extend((0..width).map(|j| (size + j * height + j, block.end)));
                size += height * width;
            }
        }
        runtime.reserve(size)?;
        Ok(Self { blocks, columns, values: vec![0.0; size] })
    }

    pub fn order(&self) -> usize {
        self.columns.len()
    }

    /// The arithmetic operations that inverting takes.
    pub fn cost(&self) -> f64 {
        self.blocks.iter().map(|block| (block.len() as f64).powi(3)).sum()
    }

    /// Column `j` from its diagonal to the end of its block.
    #[inline(always)]
    pub fn below(&self, j: usize) -> &[f64] {
        let (diagonal, end) = self.columns[j];
        &self.values[diagonal..diagonal + end - j]
    }

    #[inline(always)]
    pub fn below_mut(&mut self, j: usize) -> &mut [f64] {
        let (diagonal, end) = self.columns[j];
        &mut self.values[diagonal..diagonal + end - j]
    }

    #[inline(always)]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.below(i.min(j)).get(i.abs_diff(j)).copied().unwrap_or(0.0)
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; vector.len()];
        dispatch(
            #[inline(always)]
            || {
                for j in 0..vector.len() {
                    product[j] += dot(self.below(j), &vector[j..]);
                    add_scaled(&mut product[j + 1..], vector[j], &self.below(j)[1..]);
                }
            },
        );
        product
    }

    /// Replaces the matrix by a generalised inverse, and returns its rank.
    pub fn invert(&mut self, runtime: &Runtime, floors: &[f64]) -> Result<usize> {
        let mut rest = &mut self.values[..];
        let mut next_panel = |(height, width): (usize, usize)| {
            let (values, later) = std::mem::take(&mut rest).split_at_mut(height * width);
            rest = later;
            MatMut::from_column_major_slice_mut(values, height, width)
        };
        let blocks: Vec<(Vec<_>, _)> = (self.blocks.iter())
            .map(|block| (panel_shapes(block.len()).map(&mut next_panel).collect(), &floors[block.clone()]))
            .collect();
        let ranks = runtime.map(blocks, |(mut panels, floors)| {
            (0..panels.len()).map(|pivot| sweep(runtime, &mut panels, pivot, floors)).sum::<Result<usize>>()
        })?;
        // Sweeping every column gives the inverse's negative.
        self.values.iter_mut().for_each(|value| *value = -*value);
        Ok(ranks.iter().sum())
    }
}

/// W, lower triangular, with W'W a generalised inverse of the matrix; and its rank.
fn inverse_root(matrix: MatRef<'_, f64>, floors: &[f64]) -> (Mat<f64>, usize) {
    let order = matrix.nrows();
    let (mut lower, mut inverse) = (Mat::<f64>::identity(order, order), Mat::zeros(order, order));
    let mut rank = 0;
    for j in 0..order {
        let mut next: Vec<f64> = (j..order).map(|i| matrix[(i, j)]).collect();
        (0..j).for_each(|k| add_scaled(&mut next, -lower[(j, k)], &lower.col_as_slice(k)[j..]));
        if next[0] > floors[j] {
            (j..order).for_each(|i| lower[(i, j)] = next[i - j] / next[0].sqrt());
            inverse[(j, j)] = 1.0;
            rank += 1;
        } else {
            (0..j).for_each(|k| lower[(j, k)] = 0.0);
        }
    }
    solve_lower(lower.as_ref(), inverse.as_mut());
    (inverse, rank)
}

/// With K the `pivot` panel: A ← A − A_K A_KK⁻ A_K', then A_K ← A_K A_KK⁻ and A_KK ← −A_KK⁻.
fn sweep(runtime: &Runtime, panels: &mut [MatMut<'_, f64>], pivot: usize, floors: &[f64]) -> Result<usize> {
    let (order, start, width) = (floors.len(), pivot * PANEL, panels[pivot].ncols());
    let mut columns = Mat::zeros(order, width);
    for (index, earlier) in panels[..pivot].iter().enumerate() {
        let mirrored = earlier.as_ref().subrows(start - index * PANEL, width).transpose();
        columns.subrows_mut(index * PANEL, PANEL).copy_from(mirrored);
    }
    columns.subrows_mut(start, order - start).copy_from(panels[pivot].as_ref());
    let (root, rank) = inverse_root(columns.subrows(start, width), &floors[start..]);
    let half = multiply(columns.as_ref(), root.transpose());
    let negated = -&half;
    runtime.map(panels.iter_mut().enumerate(), |(index, panel)| {
        let (first, (height, own_width)) = (index * PANEL, panel.shape());
        let own = half.subrows(first, own_width);
        if index == pivot {
            multiply_into(panel.rb_mut(), Accum::Replace, half.subrows(first, height), root.as_ref());
            panel.rb_mut().subrows_mut(0, width).copy_from(-multiply(root.transpose(), root.as_ref()));
            return Ok(());
        }
        multiply_into(panel.rb_mut(), Accum::Add, negated.subrows(first, height), own.transpose());
        if index < pivot {
            let mirrored = panel.rb_mut().subrows_mut(start - first, width);
            multiply_into(mirrored, Accum::Replace, root.transpose(), own.transpose());
        }
        Ok(())
    })?;
    Ok(rank)
}
