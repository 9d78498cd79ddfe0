//! The integration's diagnosis of itself. The thresholds and factors come from comparisons with sums
//! on grids and long runs of the sampler, like those of bench/accuracy.R.

use super::latent::Footprint;
use super::posterior::RAREST_CLASS;
use super::rest::Whole;
use super::target::Loss;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;

/// Beyond these, PVSI is commonly off by over a tenth.
const ROUGH_COEFFICIENTS: f64 = 3.0;
const ROUGH_EFFECTS: f64 = 2.5;
const ROUGH_PREDICTIONS: f64 = 2.0;
const ROUGH_CLASSES: f64 = 0.15;
/// A sampler cannot resolve a class that is rarer than this.
const RARE_CLASS: f64 = 2e-3;

/// How far the posterior is from Gaussian, which it is at each node when these are zero.
#[derive(Default)]
pub struct Roughness {
    /// The variance that the coefficients give a linear predictor, in squared length scales of the response,
    /// averaged with leverage as the weight. It is about one over the events per coefficient.
    pub(super) coefficients: f64,
    /// The same as a quadratic form, for each direction of the global coordinates.
    directions: Small,
    /// The same for what the effects add.
    pub(super) effects: f64,
    /// The same for predictions through a link, averaged with their own variances as weights.
    predictions: f64,
    /// Whether some linear predictor is within three standard deviations of leaving its range.
    is_bounded: bool,
    /// The largest term that skewness adds to the normal score of a cut, as a share of that score.
    classes: f64,
    /// The probability outside the leading class.
    doubt: Option<f64>,
    dimensions: usize,
}

/// A row's root at the heaviest node, and its site's precision.
fn root_of(whole: &Whole, row: usize) -> (Vec<f64>, f64) {
    let (layout, node) = (&whole.problem.layout, &whole.nodes[whole.heaviest]);
    let root = node.latent.root(layout, &node.hyper.roots, &Footprint::new(&layout.partition, &[row]));
    (root.values, node.latent.sites[row].precision.abs())
}

impl Roughness {
    pub(super) fn new(whole: &Whole, features: &[f64], components: &[[f64; 3]]) -> Self {
        let (target, node) = (whole.problem.target, &whole.nodes[whole.heaviest]);
        let (response, order) = (node.hyper.response, whole.problem.layout.partition.global_width);
        let dimensions = node.hyper.position.len();
        let mut found = Self { dimensions, directions: Small::zeros(order, order), ..Self::default() };
        let mut totals = [1e-300; 2];
        for (row, site) in node.latent.sites.iter().enumerate().filter(|_| !response.is_linear()) {
            let (root, precision) = root_of(whole, row);
            let (global, local) = root.split_at(order);
            let (variances, scale) = (
                [dot(global, global), dot(local, local)],
                precision / response.length_scale(site.centre).powi(2),
            );
            found.coefficients += scale * variances[0] * variances[0];
            found.effects += scale * variances[1] * variances[1];
            (0..order).for_each(|a| {
                add_scaled(found.directions.row_mut(a), scale * variances[0] * global[a], global)
            });
            add_scaled(&mut totals, precision, &variances);
            let margin = 3.0 * (variances[0] + variances[1]).sqrt();
            found.is_bounded |=
                [-margin, margin].iter().any(|step| !response.family.allows(site.centre + step));
        }
        (found.coefficients, found.effects) = (found.coefficients / totals[0], found.effects / totals[1]);
        let moments = &node.followed.moments;
        match target.loss {
            Loss::Classes(cuts) => {
                let score = |cut: &f64| (cut - moments.mean[0]).abs() / moments.variance().sqrt();
                found.classes =
                    moments.skewness.abs() * (1.0 + cuts.iter().map(score).fold(f64::MAX, f64::min)) / 6.0;
                found.doubt = Some(features.iter().filter(|&&chance| chance < 0.9).sum());
            }
            Loss::Means(link) => {
                let total: f64 = components.iter().map(|component| component[1].powi(2)).sum();
                let weighted = |((mean, sd), component): (&(f64, f64), &[f64; 3])| {
                    (component[1] * sd * link.curvature(*mean)).powi(2)
                };
                found.predictions =
                    target.normals(moments).iter().zip(components).map(weighted).sum::<f64>() / total;
            }
            Loss::Squared(_) => {}
        }
        found
    }

    /// The relative error that the lattice and the Gaussians leave in these rows' shift.
    pub(super) fn error(&self, whole: &Whole, rows: &[usize]) -> f64 {
        let (mut weighted, mut total) = (0.0, 1e-300);
        for &row in rows.iter().filter(|_| self.coefficients > 0.0) {
            let (root, precision) = root_of(whole, row);
            let global = &root[..self.directions.rows];
            weighted += precision * dot(global, &self.directions.times(global));
            total += precision * dot(global, global);
        }
        let along = (weighted / total).max(0.0);
        let of_lattice = 0.001 + 0.002 * self.dimensions as f64;
        let of_gaussians = 0.006 * along.sqrt() + 0.003 * along + 0.018 * self.effects.sqrt();
        of_lattice + of_gaussians + 0.2 * self.classes + 0.01 * self.predictions
    }

    pub fn is_poor(&self) -> bool {
        self.is_bounded
            || self.coefficients > ROUGH_COEFFICIENTS
            || self.effects > ROUGH_EFFECTS
            || self.predictions > ROUGH_PREDICTIONS
            || self.classes > ROUGH_CLASSES
            || self.doubt.is_some_and(|doubt| doubt < RAREST_CLASS)
    }

    pub fn has_rare_class(&self) -> bool {
        self.doubt.is_some_and(|doubt| doubt < RARE_CLASS)
    }

    pub fn would_sampling_help(&self) -> bool {
        self.is_poor() && !self.has_rare_class()
    }
}
