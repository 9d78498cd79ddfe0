//! The inverse information of all the parameters, in memory that grows with the clusters' squared sizes.
//!
//! Given the fixed parameters β, the random effects are R'β plus an error whose covariance B has a block
//! for each cluster. So with Σ that of β, theirs is R'ΣR + B.

use super::clusters::Clusters;
use super::model::Model;
use crate::error::Result;
use crate::numeric::dense::{apply, cholesky, column, inverse_from, multiply};
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::{Runtime, pieces};
use faer::{Mat, MatRef};

/// The information with the random effects eliminated.
pub struct Eliminated {
    pub information: Mat<f64>,
    /// R, and the blocks of B one after another.
    pub slopes: Mat<f64>,
    pub blocks: Vec<f64>,
    /// Of the random effects' own information.
    pub ln_determinant: f64,
}

impl Eliminated {
    /// `None` unless the effects are near a maximum.
    pub fn new(runtime: &Runtime, model: &Model, clusters: &Clusters, at: &[f64]) -> Result<Option<Self>> {
        let fixed = model.fixed;
        runtime
            .reserve(3 * fixed * at.len() + 5 * clusters.sizes().map(|size| size * size).sum::<usize>())?;
        let place = |at: usize| if at < fixed { at } else { fixed + clusters.places[at - fixed].1 };
        let parts = runtime.map(pieces(clusters.count(), clusters.count().div_ceil(16)), |task| {
            let (mut row, mut information, mut own) = (model.new_row(), Mat::zeros(fixed, fixed), Vec::new());
            for cluster in task {
                let size = clusters.effects.rows(cluster).len();
                let mut joint =
                    Mat::from_fn(fixed + size, fixed + size, |i, j| f64::from(i == j && i >= fixed));
                for &index in clusters.rows.rows(cluster) {
                    runtime.check()?;
                    model.differentiate(index, at, true, &mut row);
                    row.add_matrix(&mut joint, row.weight, &row.derivatives.information, place);
                }
                let (direct, cross, _, effects) = joint.as_ref().split_at(fixed, fixed);
                let Some(lower) = cholesky(effects) else { return Ok(None) };
                let block = inverse_from(&lower);
                let slopes = -multiply(cross, block.as_ref());
                information += direct + multiply(slopes.as_ref(), cross.transpose());
                own.push((cluster, slopes, block, ln_determinant(&lower)));
            }
            Ok(Some((information, own)))
        })?;
        let mut whole = Self {
            information: Mat::zeros(fixed, fixed),
            slopes: Mat::zeros(fixed, at.len() - fixed),
            blocks: Vec::new(),
            ln_determinant: 0.0,
        };
        for part in parts {
            let Some((information, own)) = part else { return Ok(None) };
            whole.information += information;
            for (cluster, slopes, block, ln_determinant) in own {
                for (place, &effect) in clusters.effects.rows(cluster).iter().enumerate() {
                    whole.slopes.col_mut(effect).copy_from(slopes.col(place));
                    whole.blocks.extend_from_slice(block.col_as_slice(place));
                }
                whole.ln_determinant += ln_determinant;
            }
        }
        Ok(Some(whole))
    }
}

/// Of the matrix with this Cholesky factor.
pub fn ln_determinant(lower: &Mat<f64>) -> f64 {
    2.0 * lower.diagonal().column_vector().iter().map(|value| value.ln()).sum::<f64>()
}

/// B, by effects.
pub struct Conditional<'a> {
    pub clusters: Clusters,
    blocks: Vec<&'a [f64]>,
}

impl<'a> Conditional<'a> {
    pub fn new(clusters: Clusters, mut blocks: &'a [f64]) -> Self {
        let next = |size: usize| {
            let (block, rest) = blocks.split_at(size * size);
            blocks = rest;
            block
        };
        Self { blocks: clusters.sizes().map(next).collect(), clusters }
    }

    pub fn at(&self, first: usize, second: usize) -> f64 {
        let [(cluster, i), (other, j)] = [first, second].map(|effect| self.clusters.places[effect]);
        if cluster == other {
            self.blocks[cluster][i + j * self.clusters.effects.rows(cluster).len()]
        } else {
            0.0
        }
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let entry = |&(cluster, place): &(usize, usize)| {
            let effects = self.clusters.effects.rows(cluster);
            let own = &self.blocks[cluster][place * effects.len()..];
            effects.iter().zip(own).map(|(&effect, value)| vector[effect] * value).sum()
        };
        self.clusters.places.iter().map(entry).collect()
    }
}

pub struct Covariance<'a> {
    /// Between the fixed parameters and all of them.
    pub strip: Mat<f64>,
    slopes: MatRef<'a, f64>,
    pub conditional: Conditional<'a>,
}

impl<'a> Covariance<'a> {
    pub fn new(of_fixed: MatRef<'_, f64>, slopes: MatRef<'a, f64>, conditional: Conditional<'a>) -> Self {
        Self { strip: faer::concat![[of_fixed, multiply(of_fixed, slopes)]], slopes, conditional }
    }

    #[inline]
    pub fn at(&self, first: usize, second: usize) -> f64 {
        let (low, high, fixed) = (first.min(second), first.max(second), self.strip.nrows());
        if low < fixed {
            return self.strip[(low, high)];
        }
        dot(column(self.slopes, low - fixed), self.strip.col_as_slice(high))
            + self.conditional.at(low - fixed, high - fixed)
    }

    /// How the effects follow this move of the fixed parameters.
    pub fn following(&self, moved: &[f64]) -> Vec<f64> {
        apply(self.slopes.transpose(), moved)
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let fixed = apply(self.strip.as_ref(), vector);
        let mut effects = self.conditional.apply(&vector[fixed.len()..]);
        add_scaled(&mut effects, 1.0, &self.following(&fixed));
        [fixed, effects].concat()
    }
}
