//! The Gaussian posterior of the coefficients and effects, when each row's likelihood is a *site*:
//! the exponential of a quadratic in its linear predictor.
//!
//! With local precision D = R R', border E and global precision F, let M = R⁻¹E and
//! F − M'M = G G'. A row with design (z, x) then has the root l = R⁻¹z, g = G⁻¹(x − M'l): the
//! covariance of two rows is g·g, plus l·l if they share a block.

use super::layout::{Layout, Partition};
use crate::numeric::dense::{multiply, multiply_into};
use crate::numeric::simd::{add_scaled, dispatch, dot};
use crate::numeric::small::{Small, factorise, solve_lower, solve_upper};
use faer::{Accum, MatMut};

#[derive(Clone, Copy, Default)]
pub struct Site {
    pub centre: f64,
    pub value: f64,
    pub slope: f64,
    pub precision: f64,
}

impl Site {
    /// The same function, expanded about another centre.
    #[inline(always)]
    pub fn about(self, centre: f64) -> Self {
        let gap = centre - self.centre;
        let slope = self.slope - self.precision * gap;
        Self { centre, value: self.value + 0.5 * gap * (self.slope + slope), slope, ..self }
    }
}

/// The model's matrices at one value of the variances.
pub struct Design<'a> {
    layout: &'a Layout<'a>,
    /// Each block's rows in turn.
    local: Vec<f64>,
    global: Small,
}

pub struct Latent {
    /// Each centred on its linear predictor's mean.
    pub sites: Vec<Site>,
    /// The global coordinates' mean, and G⁻¹.
    pub mean: Vec<f64>,
    pub inverse_root: Small,
    pub ln_evidence: f64,
    factors: Vec<f64>,
    border: Small,
}

impl<'a> Design<'a> {
    pub fn new(layout: &'a Layout<'a>, roots: &[Small]) -> Self {
        let partition = &layout.partition;
        let mut global = Small::zeros(layout.offset.len(), partition.global_width);
        let mut local = vec![0.0; partition.blocks.iter().map(|block| block.rows.len() * block.width).sum()];
        let mut start = 0;
        for block in &partition.blocks {
            for &row in &block.rows {
                layout.design(row, roots, &mut local[start..start + block.width], global.row_mut(row));
                start += block.width;
            }
        }
        Self { layout, local, global }
    }

    /// `None` if the sites make no proper posterior.
    pub fn solve(&self, sites: Vec<Site>) -> Option<Latent> {
        dispatch(
            #[inline(always)]
            || self.eliminate(sites),
        )
    }

    #[inline(always)]
    fn eliminate(&self, mut sites: Vec<Site>) -> Option<Latent> {
        let (partition, offset) = (&self.layout.partition, &self.layout.offset);
        let ((effects, entries), order) = (partition.local_sizes(), partition.global_width);
        let (mut factors, mut border) = (vec![0.0; entries], Small::zeros(effects, order));
        let (mut local, mut mean) = (vec![0.0; effects], vec![0.0; order]);
        let (mut weighted, mut designs, mut ln_evidence) = (self.global.clone(), &self.local[..], 0.0);
        for block in &partition.blocks {
            let (width, first) = (block.width, block.first);
            let factor = &mut factors[block.first_entry..][..width * width];
            for &row in &block.rows {
                let (z, site) = (&designs[..width], sites[row].about(offset[row]));
                designs = &designs[width..];
                add_scaled(&mut mean, site.slope, self.global.row(row));
                weighted.row_mut(row).iter_mut().for_each(|value| *value *= site.precision);
                for (a, &value) in z.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                    local[first + a] += site.slope * value;
                    add_scaled(&mut factor[a * width..][..=a], site.precision * value, z);
                    add_scaled(border.row_mut(first + a), value, weighted.row(row));
                }
            }
            (0..width).for_each(|a| factor[a * width + a] += 1.0);
            ln_evidence -= factorise(factor, width)?;
            solve_lower(factor, width, &mut local[first..first + width]);
            for a in 0..width {
                let (above, rest) = border.values[first * order..].split_at_mut(a * order);
                for b in (0..a).filter(|b| factor[a * width + b] != 0.0) {
                    add_scaled(&mut rest[..order], -factor[a * width + b], &above[b * order..]);
                }
                rest[..order].iter_mut().for_each(|value| *value /= factor[a * width + a]);
                add_scaled(&mut mean, -local[first + a], &rest[..order]);
            }
        }
        let (mut root, absorbed) =
            (Small::identity(order), multiply(border.view().transpose(), border.view()));
        let precision = MatMut::from_row_major_slice_mut(&mut root.values, order, order);
        multiply_into(precision, Accum::Add, weighted.view().transpose(), self.global.view());
        (0..order).for_each(|a| add_scaled(root.row_mut(a), -1.0, absorbed.col_as_slice(a)));
        ln_evidence -= factorise(&mut root.values, order)?;
        solve_lower(&root.values, order, &mut mean);
        solve_upper(&root.values, order, &mut mean);
        let mut inverse_root = Small::identity(order);
        (0..order).for_each(|a| solve_upper(&root.values, order, &mut inverse_root.row_mut(a)[..=a]));

        designs = &self.local;
        for block in &partition.blocks {
            let (width, effects) = (block.width, &mut local[block.first..][..block.width]);
            for (a, effect) in effects.iter_mut().enumerate() {
                *effect -= dot(border.row(block.first + a), &mean);
            }
            solve_upper(&factors[block.first_entry..], width, effects);
            for &row in &block.rows {
                let eta = offset[row] + dot(self.global.row(row), &mean) + dot(&designs[..width], effects);
                designs = &designs[width..];
                sites[row] = sites[row].about(eta);
                ln_evidence += sites[row].value;
            }
        }
        ln_evidence -= 0.5 * (dot(&mean, &mean) + dot(&local, &local));
        ln_evidence.is_finite().then_some(Latent { sites, mean, inverse_root, ln_evidence, factors, border })
    }

    /// The variance of every linear predictor.
    pub fn variances(&self, latent: &Latent) -> Vec<f64> {
        dispatch(
            #[inline(always)]
            || {
                let (mut adjusted, mut variances) = (self.global.clone(), vec![0.0; self.global.rows]);
                let (mut local, mut start) = (self.local.clone(), 0);
                for (index, block) in self.layout.partition.blocks.iter().enumerate() {
                    for &row in block.rows.iter().filter(|_| block.width > 0) {
                        let z = &mut local[start..start + block.width];
                        start += block.width;
                        latent.absorb(self.layout, index, z, adjusted.row_mut(row));
                        variances[row] = dot(z, z);
                    }
                }
                let roots = multiply(adjusted.view(), latent.inverse_root.view().transpose());
                for column in (0..roots.ncols()).map(|a| roots.col_as_slice(a)) {
                    variances.iter_mut().zip(column).for_each(|(total, root)| *total += root * root);
                }
                variances
            },
        )
    }
}

impl Latent {
    /// Turns a row's design (z, x) into (l, x − M'l).
    #[inline(always)]
    fn absorb(&self, layout: &Layout, block: usize, local: &mut [f64], global: &mut [f64]) {
        let block = &layout.partition.blocks[block];
        solve_lower(&self.factors[block.first_entry..], block.width, local);
        for (a, value) in local.iter().enumerate() {
            add_scaled(global, -value, self.border.row(block.first + a));
        }
    }

    /// A root of these rows' covariance: the global columns, then those of each block they touch.
    #[inline(always)]
    pub fn root(&self, layout: &Layout, roots: &[Small], unit: &Footprint) -> Small {
        let order = layout.partition.global_width;
        let mut root = Small::zeros(unit.rows.len(), unit.width);
        for (j, (&row, &start)) in unit.rows.iter().zip(&unit.starts).enumerate() {
            let block = layout.partition.block_of[row];
            let (global, rest) = root.row_mut(j).split_at_mut(order);
            let local = &mut rest[start..start + layout.partition.blocks[block].width];
            layout.design(row, roots, local, global);
            self.absorb(layout, block, local, global);
            for a in (0..order).rev() {
                global[a] = dot(&self.inverse_root.row(a)[..=a], global);
            }
        }
        root
    }
}

/// Some rows, and where their blocks' columns lie in their root.
pub struct Footprint<'a> {
    pub rows: &'a [usize],
    pub width: usize,
    starts: Vec<usize>,
}

impl<'a> Footprint<'a> {
    pub fn new(partition: &Partition, rows: &'a [usize]) -> Self {
        let (mut seen, mut width) = (std::collections::BTreeMap::new(), 0);
        let start = |&row: &usize| {
            *seen.entry(partition.block_of[row]).or_insert_with(|| {
                let next = width + partition.blocks[partition.block_of[row]].width;
                std::mem::replace(&mut width, next)
            })
        };
        let starts = rows.iter().map(start).collect();
        Self { rows, width: partition.global_width + width, starts }
    }
}
