//! The variances, correlations and auxiliary parameter, as unbounded coordinates.
//!
//! A position holds, for each term, the log standard deviations and then the correlations'
//! coordinates; and last the log of the auxiliary parameter, unless that is fixed. Row `a` of the
//! correlations' root is the hyperbolic sines of `a` coordinates and a one, normalised.

use super::response::Response;
use crate::glm::family::Family;
use crate::numeric::simd::dot;
use crate::numeric::small::Small;
use crate::sampler::density::AUXILIARY_SPREAD;
use crate::sampler::{Prior, Start};

pub struct Hyperprior<'a> {
    pub prior: &'a Prior<'a>,
    pub start: &'a Start<'a>,
    pub family: Family,
}

#[derive(Clone)]
pub struct Hyper {
    pub position: Vec<f64>,
    pub roots: Vec<Small>,
    pub response: Response,
    /// Every term's log standard deviations, then the log of the auxiliary parameter.
    pub ln_scales: Vec<f64>,
    pub ln_prior: f64,
}

impl Hyperprior<'_> {
    pub fn first_position(&self) -> Vec<f64> {
        let mut position = Vec::new();
        for root in &self.start.roots {
            position.extend(root.row_iter().map(|row| row.norm_l2().ln()));
            for a in 0..root.nrows() {
                position.extend((0..a).map(|b| (root[(a, b)] / root[(a, a)]).asinh().clamp(-1.0, 1.0)));
            }
        }
        position.extend(self.prior.auxiliary_median.map(|_| self.start.auxiliary.ln()));
        position
    }

    pub fn at(&self, position: Vec<f64>) -> Hyper {
        let (mut rest, mut roots, mut ln_scales, mut ln_prior) = (&position[..], Vec::new(), Vec::new(), 0.0);
        for (basis, prior) in self.prior.bases.iter().zip(&self.prior.variances) {
            let width = basis.nrows();
            let (ln_sds, mut root) = (&rest[..width], Small::identity(width));
            rest = &rest[width..];
            for (a, &ln_sd) in ln_sds.iter().enumerate() {
                let row = root.row_mut(a);
                for (entry, coordinate) in row.iter_mut().zip(&rest[..a]) {
                    *entry = coordinate.sinh();
                    ln_prior += coordinate.cosh().ln();
                }
                rest = &rest[a..];
                let length = dot(row, row).sqrt();
                row.iter_mut().for_each(|entry| *entry *= ln_sd.exp() / length);
                // LKJ(2), with the Jacobian of the normalisation.
                ln_prior -= (width + 3) as f64 * length.ln();
                ln_prior += prior.ln_density(a, ln_sd).0;
            }
            let reported = Small::of(*basis).product(&root);
            ln_scales.extend(reported.each_row().map(|row| 0.5 * dot(row, row).ln()));
            roots.push(root);
        }
        let mut auxiliary = self.start.auxiliary;
        if let Some(median) = self.prior.auxiliary_median {
            auxiliary = rest[0].exp();
            ln_prior -= 0.5 * ((rest[0] - median.ln()) / AUXILIARY_SPREAD).powi(2);
        }
        ln_scales.push(auxiliary.ln());
        Hyper { position, roots, response: Response::new(self.family, auxiliary), ln_scales, ln_prior }
    }
}
