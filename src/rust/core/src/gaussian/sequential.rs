//! A pool of units that can leave and join the data one at a time, for searches.
//!
//! Each step re-whitens the pool by a rank-one change (Potter's square-root update), so trying
//! a unit costs the same however many steps came before.

use super::design::Design;
use super::target::Target;
use crate::error::Result;
use crate::numeric::simd::{add_scaled, dispatch, dot};
use crate::runtime::Runtime;

/// Looser than the kernel's, because rounding error builds up over the steps.
const LOST: f64 = 1e-9;

/// The posterior now, less the posterior at the start.
#[derive(Clone, Default)]
pub struct Change {
    pub shift: Vec<f64>,
    /// In the target's total unscaled variance.
    pub variance: f64,
    pub squares: f64,
    pub degrees: f64,
}

#[derive(Clone)]
pub struct Pool<'a> {
    target: &'a Target,
    width: usize,
    /// Row by row: the whitened row, its loadings and its residual.
    rows: Vec<f64>,
    starts: Vec<usize>,
    /// Rows of each unit that rotation folded away.
    folded: Vec<usize>,
    is_in_data: Vec<bool>,
    /// Rows of departed units that had to stay, as the last evidence on a coefficient.
    is_held: Vec<bool>,
    pub change: Change,
    scratch: (Vec<f64>, Change),
}

enum Step {
    /// The multipliers of the pivot's whitened row, and of its loadings and residual.
    Taken(f64, f64),
    Held,
    Unidentified,
}

#[inline(always)]
fn step(pivot: &[f64], width: usize, sign: f64, target: &Target, change: &mut Change) -> Step {
    let (z, rest) = pivot.split_at(width);
    let (loadings, residual) = (&rest[..rest.len() - 1], rest[rest.len() - 1]);
    let scale = 1.0 + sign * dot(z, z);
    if scale < LOST {
        return if target.is_moved_by(loadings.iter().copied()) { Step::Unidentified } else { Step::Held };
    }
    let gain = sign / scale;
    add_scaled(&mut change.shift, gain * residual, loadings);
    change.variance -= gain * dot(loadings, loadings);
    change.squares += gain * residual * residual;
    change.degrees += sign;
    Step::Taken(sign / (scale + scale.sqrt()), gain)
}

#[inline(always)]
fn rewhiten(rows: &mut [f64], pivot: &[f64], width: usize, (of_z, of_rest): (f64, f64)) {
    for row in rows.chunks_exact_mut(pivot.len()) {
        let (z, rest) = row.split_at_mut(width);
        let overlap = dot(z, pivot);
        add_scaled(z, -of_z * overlap, pivot);
        add_scaled(rest, -of_rest * overlap, &pivot[width..]);
    }
}

impl<'a> Pool<'a> {
    pub fn new(
        runtime: &Runtime,
        design: &Design,
        residuals: &[f64],
        target: &'a Target,
        units: &[&[usize]],
        in_data: bool,
    ) -> Result<Self> {
        let blocks = runtime.map(units, |rows| design.unit(runtime, rows, residuals))?;
        let mut support: Vec<usize> = blocks.iter().flat_map(|block| block.support.iter().copied()).collect();
        support.sort_unstable();
        support.dedup();
        let (fixed, width) = (design.fixed(), design.fixed() + support.len());
        let stride = width + target.map.nrows() + 1;
        runtime.reserve(2 * stride * blocks.iter().map(|block| block.values.nrows()).sum::<usize>())?;
        let (mut rows, mut starts) = (Vec::new(), vec![0]);
        for block in &blocks {
            let loadings = target.loadings(block.values.as_ref());
            let random =
                block.support.iter().map(|node| fixed + support.partition_point(|other| other < node));
            let places: Vec<usize> = (0..fixed).chain(random).chain([stride - 1]).collect();
            for (values, loadings) in block.values.row_iter().zip(loadings.row_iter()) {
                let start = rows.len();
                rows.resize(start + stride, 0.0);
                places.iter().zip(values.iter()).for_each(|(place, value)| rows[start + place] = *value);
                loadings.iter().enumerate().for_each(|(k, value)| rows[start + width + k] = *value);
            }
            starts.push(rows.len() / stride);
        }
        let change = Change { shift: vec![0.0; target.map.nrows()], ..Change::default() };
        Ok(Self {
            target,
            width,
            is_held: vec![false; rows.len() / stride],
            rows,
            starts,
            folded: blocks.iter().map(|block| block.count - block.values.nrows()).collect(),
            is_in_data: vec![in_data; units.len()],
            scratch: (Vec::new(), change.clone()),
            change,
        })
    }

    pub fn units(&self) -> usize {
        self.folded.len()
    }

    fn stride(&self) -> usize {
        self.width + self.change.shift.len() + 1
    }

    /// Rough operations in a trial of one unit.
    pub fn trial_cost(&self) -> f64 {
        let squares: usize = self.starts.windows(2).map(|ends| (ends[1] - ends[0]).pow(2)).sum();
        (squares * (self.stride() + 20)) as f64 / self.units() as f64
    }

    fn sign(&self, unit: usize) -> f64 {
        if self.is_in_data[unit] { -1.0 } else { 1.0 }
    }

    /// The change if the unit left the data, or joined it. `None` if that loses the target.
    pub fn trial(&mut self, unit: usize) -> Option<&Change> {
        let (stride, sign, width, target) = (self.stride(), self.sign(unit), self.width, self.target);
        let (rows, change) = &mut self.scratch;
        rows.clear();
        for row in (self.starts[unit]..self.starts[unit + 1]).filter(|&row| !self.is_held[row]) {
            rows.extend_from_slice(&self.rows[row * stride..(row + 1) * stride]);
        }
        change.shift.copy_from_slice(&self.change.shift);
        (change.variance, change.squares) = (self.change.variance, self.change.squares);
        change.degrees = self.change.degrees + sign * self.folded[unit] as f64;
        dispatch(
            #[inline(always)]
            || {
                let mut waiting = &mut rows[..];
                while let Some((pivot, later)) = waiting.split_at_mut_checked(stride) {
                    match step(pivot, width, sign, target, change) {
                        Step::Taken(of_z, of_rest) => rewhiten(later, pivot, width, (of_z, of_rest)),
                        Step::Held => {}
                        Step::Unidentified => return None,
                    }
                    waiting = later;
                }
                Some(())
            },
        )?;
        Some(&self.scratch.1)
    }

    /// Takes the unit out of the data, or puts it in.
    pub fn toggle(&mut self, unit: usize) {
        let sign = self.sign(unit);
        for row in self.starts[unit]..self.starts[unit + 1] {
            self.is_held[row] = !self.is_held[row] && !self.move_row(row, sign);
        }
        self.change.degrees += sign * self.folded[unit] as f64;
        self.is_in_data[unit] = sign > 0.0;
        if sign > 0.0 {
            // The new rows may take over a coefficient from a held one.
            for row in 0..self.is_held.len() {
                self.is_held[row] = self.is_held[row] && !self.move_row(row, -1.0);
            }
        }
    }

    fn move_row(&mut self, row: usize, sign: f64) -> bool {
        let (stride, width) = (self.stride(), self.width);
        let pivot = self.rows[row * stride..(row + 1) * stride].to_vec();
        let Step::Taken(of_z, of_rest) = step(&pivot, width, sign, self.target, &mut self.change) else {
            return false;
        };
        dispatch(
            #[inline(always)]
            || rewhiten(&mut self.rows, &pivot, width, (of_z, of_rest)),
        );
        true
    }
}
