//! The integration's diagnosis of itself. The thresholds and factors come from long runs of the
//! sampler: see bench/accuracy.R.

use super::latent::Footprint;
use super::rest::Whole;
use super::small::dot;
use super::target::Loss;

/// Beyond these, PVSI is commonly off by over a tenth.
const ROUGH_COEFFICIENTS: f64 = 5.0;
const ROUGH_EFFECTS: f64 = 2.5;
const ROUGH_PREDICTIONS: f64 = 2.0;
const ROUGH_CLASSES: f64 = 0.15;
/// A sampler cannot resolve a class that is rarer than this.
const RARE_CLASS: f64 = 2e-3;

/// How far the posterior is from Gaussian, which it is at each node when these are zero.
#[derive(Default)]
pub struct Roughness {
    /// The variance that the coefficients give a linear predictor, in squared reaches of the response,
    /// averaged with leverage as the weight. It is about one over the events per coefficient.
    pub coefficients: f64,
    /// The same for what the effects add.
    pub effects: f64,
    /// Whether some linear predictor is within three standard deviations of leaving its range.
    pub is_bounded: bool,
    /// The largest term that skewness adds to the normal score of a cut, as a share of that score.
    pub classes: f64,
    /// The variance of the predictions' linear predictors, in squared reaches of the link, averaged
    /// with their own variances as weights.
    pub predictions: f64,
    /// The probability outside the leading class.
    doubt: f64,
    dimensions: usize,
}

impl Roughness {
    pub(super) fn new(whole: &Whole, features: &[f64], components: &[[f64; 3]]) -> Self {
        let (layout, node) = (&whole.problem.layout, &whole.nodes[whole.heaviest]);
        let (response, mut found, mut totals) = (node.hyper.response, Self::default(), [1e-300; 2]);
        for (row, site) in node.latent.sites.iter().enumerate().filter(|_| !response.is_linear()) {
            let root =
                node.latent.root(layout, &node.hyper.roots, &Footprint::new(&layout.partition, &[row]));
            let (global, local) = root.values.split_at(layout.partition.global_width);
            let (variances, reach) = ([dot(global, global), dot(local, local)], response.reach(site.centre));
            let leverages = variances.map(|variance| variance * site.precision.abs());
            found.coefficients += leverages[0] * variances[0] / (reach * reach);
            found.effects += leverages[1] * variances[1] / (reach * reach);
            totals = [totals[0] + leverages[0], totals[1] + leverages[1]];
            let margin = 3.0 * (variances[0] + variances[1]).sqrt();
            found.is_bounded |=
                [-margin, margin].iter().any(|step| !response.family.allows(site.centre + step));
        }
        (found.coefficients, found.effects) = (found.coefficients / totals[0], found.effects / totals[1]);
        if let Loss::Classes(cuts) = whole.problem.target.loss {
            let moments = &node.followed.moments;
            let bend = |cut: &f64| {
                moments.skewness.abs() * (1.0 + (cut - moments.mean[0]).abs() / moments.variance().sqrt())
                    / 6.0
            };
            found.doubt = 1.0 - features.iter().copied().fold(0.0, f64::max);
            found.classes = cuts.iter().map(bend).fold(0.0, f64::max);
        }
        if let Loss::Means(link) = whole.problem.target.loss {
            let normals = whole.problem.target.normals(&node.followed.moments);
            let total: f64 = components.iter().map(|component| component[1].powi(2)).sum();
            let weighted = |((mean, sd), component): (&(f64, f64), &[f64; 3])| {
                (component[1] * sd * link.curvature(*mean)).powi(2)
            };
            found.predictions = normals.iter().zip(components).map(weighted).sum::<f64>() / total;
        }
        found.dimensions = node.hyper.position.len();
        found
    }

    /// The relative error in any shift that comes from the lattice and the Gaussians.
    pub fn error(&self) -> f64 {
        0.001
            + 0.002 * self.dimensions as f64
            + 0.01 * self.coefficients.sqrt()
            + 0.018 * self.effects.sqrt()
            + 0.2 * self.classes
            + 0.02 * self.predictions
    }

    pub fn is_poor(&self) -> bool {
        self.is_bounded
            || self.coefficients > ROUGH_COEFFICIENTS
            || self.effects > ROUGH_EFFECTS
            || self.classes > ROUGH_CLASSES
            || self.predictions > ROUGH_PREDICTIONS
    }

    pub fn would_sampling_help(&self) -> bool {
        self.is_poor() && !self.has_rare_class()
    }

    pub fn has_rare_class(&self) -> bool {
        self.classes > 0.0 && self.doubt < RARE_CLASS
    }
}
