//! The sampler's coordinates for one random-effects term.
//!
//! Centred effects suit large clusters and non-centred ones suit small clusters. Here each
//! effect is measured from its approximate conditional mean in conditional standard deviations,
//! given the coefficients and the covariance, which suits both.
//!
//! A position holds the log standard deviations, the correlation parameters and then the
//! standardised effects, level by level.

use super::VariancePrior;
use super::geometry::Geometry;
use crate::glm::model::Term;
use crate::numeric::dense::multiply;
use crate::numeric::simd::{add_scaled, dot};
use faer::{Mat, MatRef};

pub struct Effects<'a> {
    pub term: &'a Term<'a>,
    prior: VariancePrior<'a>,
    /// A column per effect, describing what the data say of it given its level's earlier
    /// effects: information on those and on itself, then on ξ, and last the weighted estimate.
    sites: Mat<f64>,
    ln_start: Vec<f64>,
}

/// One evaluation's intermediate values, kept for the gradient.
#[derive(Clone, Default)]
pub struct Pass {
    pub root: Vec<f64>,
    pub effects: Vec<f64>,
    /// The gradient of the log-likelihood by the effects, filled in by the caller.
    pub by_effects: Vec<f64>,
    standard: Vec<f64>,
    pulls: Vec<f64>,
    by_root: Vec<f64>,
    by_standard: Vec<f64>,
}

impl<'a> Effects<'a> {
    /// `whitened` is the fixed design in terms of ξ. Only the `is_anchor` term offsets changes
    /// in the coefficients, since two terms would offset them twice.
    pub fn new(
        term: &'a Term<'a>,
        prior: VariancePrior<'a>,
        root: MatRef<'_, f64>,
        geometry: &Geometry,
        whitened: MatRef<'_, f64>,
        is_anchor: bool,
    ) -> Self {
        let (k, p) = (term.width(), whitened.ncols());
        let mut sites = Mat::zeros(k + p + 1, term.sizes.len() * k);
        for (row, (&level, &(score, information))) in term.levels.iter().zip(&geometry.scoring).enumerate() {
            for a in 0..k {
                let (site, z) = (sites.col_as_slice_mut(level * k + a), term.z[(row, a)]);
                (0..k).for_each(|b| site[b] += information * z * term.z[(row, b)]);
                (0..p)
                    .filter(|_| is_anchor)
                    .for_each(|j| site[k + j] += information * z * whitened[(row, j)]);
                site[k + p] += z * score;
            }
        }
        let covariance = multiply(root, root.transpose());
        for first in (0..sites.ncols()).step_by(k) {
            // At the mode, the effects are their covariance times their score.
            let mode = multiply(sites.submatrix(k + p, first, 1, k), covariance.as_ref());
            (0..k).for_each(|a| {
                sites[(k + p, first + a)] += (0..k).map(|b| sites[(b, first + a)] * mode[(0, b)]).sum::<f64>()
            });
            for later in (1..k).rev() {
                let pivot = sites.col_as_slice(first + later).to_vec();
                let precision = pivot[later] + root[(later, later)].powi(-2);
                (0..later).for_each(|a| {
                    add_scaled(sites.col_as_slice_mut(first + a), -pivot[a] / precision, &pivot)
                });
            }
        }
        Self { term, prior, sites, ln_start: (0..k).map(|a| 0.5 * covariance[(a, a)].ln()).collect() }
    }

    fn covariance_len(&self) -> usize {
        self.term.width() * (self.term.width() + 1) / 2
    }

    pub fn dimension(&self) -> usize {
        self.covariance_len() + self.sites.ncols()
    }

    /// Row `a` of the correlations' root is these parameters and a one, normalised.
    fn correlation_range(&self, a: usize) -> std::ops::Range<usize> {
        let start = self.term.width() + a * a.saturating_sub(1) / 2;
        start..start + a
    }

    /// Computes the effects, and returns their log prior and the log Jacobian.
    pub fn forward(&self, position: &[f64], xi: &[f64], pass: &mut Pass) -> f64 {
        let (k, count, mut ln_density) = (self.term.width(), self.sites.ncols(), 0.0);
        pass.root.resize(k * k, 0.0);
        for a in 0..k {
            let (ln_sd, free) = (self.ln_start[a] + position[a], &position[self.correlation_range(a)]);
            let norm = (1.0 + dot(free, free)).sqrt();
            (0..=a).for_each(|b| pass.root[b * k + a] = ln_sd.exp() * free.get(b).unwrap_or(&1.0) / norm);
            ln_density += self.prior.ln_density(a, ln_sd).0 - (k + 3) as f64 * norm.ln();
        }
        for values in [&mut pass.effects, &mut pass.standard, &mut pass.pulls, &mut pass.by_effects] {
            values.clear();
            values.resize(count, 0.0);
        }
        let mut determinant = 1.0_f64;
        for ((index, noise), a) in position[self.covariance_len()..].iter().enumerate().zip((0..k).cycle()) {
            let site = self.sites.col_as_slice(index);
            let (first, scale) = (index - a, pass.root[a * k + a]);
            let expected: f64 = (0..a).map(|b| pass.root[b * k + a] * pass.standard[first + b]).sum();
            let pull = site[k + xi.len()]
                - dot(xi, &site[k..])
                - dot(&site[..a], &pass.effects[first..])
                - site[a] * expected;
            let precision = 1.0 + site[a] * scale * scale;
            let standard = scale * pull / precision + noise / precision.sqrt();
            (pass.pulls[index], pass.standard[index], pass.effects[index]) =
                (pull, standard, expected + scale * standard);
            ln_density -= 0.5 * standard * standard;
            determinant *= precision;
            if determinant > 1e100 {
                ln_density -= 0.5 * std::mem::replace(&mut determinant, 1.0).ln();
            }
        }
        ln_density - 0.5 * determinant.ln()
    }

    /// Reverse-mode differentiation of `forward` and the likelihood.
    pub fn backward(&self, position: &[f64], pass: &mut Pass, gradient: &mut [f64], by_xi: &mut [f64]) {
        let (k, skip) = (self.term.width(), self.covariance_len());
        pass.by_root.clear();
        pass.by_root.resize(k * k, 0.0);
        pass.by_standard.clear();
        pass.by_standard.extend(pass.standard.iter().map(|standard| -standard));
        for (index, a) in (0..self.sites.ncols()).rev().zip((0..k).rev().cycle()) {
            let site = self.sites.col_as_slice(index);
            let (first, scale, pull, by_effect) =
                (index - a, pass.root[a * k + a], pass.pulls[index], pass.by_effects[index]);
            let precision = 1.0 + site[a] * scale * scale;
            let by_standard = pass.by_standard[index] + by_effect * scale;
            gradient[skip + index] = by_standard / precision.sqrt();
            let by_precision = -(by_standard
                * (scale * pull / precision + 0.5 * position[skip + index] / precision.sqrt())
                + 0.5)
                / precision;
            pass.by_root[a * k + a] += by_effect * pass.standard[index]
                + by_standard * pull / precision
                + by_precision * 2.0 * site[a] * scale;
            let by_pull = by_standard * scale / precision;
            let by_expected = by_effect - site[a] * by_pull;
            add_scaled(by_xi, -by_pull, &site[k..]);
            for (b, information) in site[..a].iter().enumerate() {
                pass.by_effects[first + b] -= by_pull * information;
                pass.by_standard[first + b] += by_expected * pass.root[b * k + a];
                pass.by_root[b * k + a] += by_expected * pass.standard[first + b];
            }
        }
        for a in 0..k {
            let free = &position[self.correlation_range(a)];
            let by_scale: f64 = (0..=a).map(|b| pass.by_root[b * k + a] * pass.root[b * k + a]).sum();
            gradient[a] = by_scale + self.prior.ln_density(a, self.ln_start[a] + position[a]).1;
            for (b, place) in self.correlation_range(a).enumerate() {
                gradient[place] = pass.by_root[b * k + a] * pass.root[a * k + a]
                    - (by_scale + (k + 3) as f64) * free[b] / (1.0 + dot(free, free));
            }
        }
    }
}
