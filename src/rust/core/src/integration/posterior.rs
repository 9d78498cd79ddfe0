//! The posterior given some data: a Gaussian at each node of a lattice.

use super::hyper::{Hyper, Hyperprior};
use super::latent::{Design, Footprint, Latent, Site};
use super::layout::Layout;
use super::propagation::Rows;
use super::target::{Loss, Moments, Quantity, Target, class_chances};
use crate::error::Result;
use crate::glm::model::Model;
use crate::numeric::simd::dot;
use crate::numeric::small::Small;
use crate::runtime::Runtime;
use crate::sampler::{Prior, Start};

/// The lattice does not follow a class further into the tail than this.
pub(super) const RAREST_CLASS: f64 = 1e-30;

pub struct Problem<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) layout: Layout<'a>,
    pub(super) hyperprior: Hyperprior<'a>,
    pub(super) target: &'a Target<'a>,
    /// Of expectation propagation, in standard deviations.
    pub(super) tolerance: f64,
}

pub(super) struct Node {
    pub hyper: Hyper,
    pub latent: Latent,
    pub followed: Followed,
    /// The log of the joint density of the data and this node's cell.
    pub ln_weight: f64,
    /// Whether the lattice stops here.
    pub is_edge: bool,
}

/// Some quantities at one node.
pub(super) struct Followed {
    pub moments: Moments,
    /// A row for each, in the global columns of the linear predictors' root.
    pub root: Small,
    /// For a combination, each linear predictor's covariance with the second quantity.
    pub stretch: Vec<f64>,
}

impl<'a> Problem<'a> {
    pub fn new(
        runtime: &'a Runtime,
        model: &'a Model<'a>,
        prior: &'a Prior<'a>,
        start: &'a Start<'a>,
        target: &'a Target<'a>,
    ) -> Result<Self> {
        let (layout, hyperprior) =
            (Layout::new(model, prior)?, Hyperprior { prior, start, family: model.family });
        // Two fits are subtracted to give a shift. Where one node serves, digits are cheap.
        let tolerance = if hyperprior.first_position().is_empty() { 1e-7 } else { 1e-4 };
        Ok(Self { runtime, layout, hyperprior, target, tolerance })
    }

    pub(super) fn rows<'b>(&'b self, hyper: &Hyper, responses: &'b [f64]) -> Rows<'b> {
        Rows { response: hyper.response, responses, weights: self.layout.model.weights }
    }

    /// The doubles that a node holds.
    pub(super) fn node_size(&self) -> usize {
        let ((effects, entries), order) =
            (self.layout.partition.local_sizes(), self.layout.partition.global_width);
        5 * self.layout.offset.len() + entries + (effects + 3 * order) * order
    }

    pub(super) fn node(
        &self,
        position: Vec<f64>,
        responses: &[f64],
        sites: &[Site],
        tolerance: f64,
    ) -> Result<Option<Node>> {
        let hyper = self.hyperprior.at(position);
        let design = Design::new(&self.layout, &hyper.roots);
        let latent = self.rows(&hyper, responses).propagate(self.runtime, &design, sites, tolerance)?;
        let Some(latent) = latent.filter(|latent| !latent.ln_evidence.is_nan()) else {
            return Ok(None);
        };
        let mut followed = self.follow(self.target.quantity, &hyper, &latent);
        if matches!(self.target.quantity, Quantity::Combination(_)) && !hyper.response.is_linear() {
            self.add_skewness(&mut followed, &design, (&hyper, &latent), responses);
        }
        Ok(Some(Node {
            ln_weight: hyper.ln_prior + latent.ln_evidence,
            hyper,
            latent,
            followed,
            is_edge: false,
        }))
    }

    /// The same node given other responses.
    pub(super) fn again(&self, node: &Node, responses: &[f64], sites: &[Site]) -> Result<Option<Node>> {
        let found = self.node(node.hyper.position.clone(), responses, sites, self.tolerance)?;
        let ln_rest = node.ln_weight - node.latent.ln_evidence;
        Ok(found.map(|new| Node {
            ln_weight: ln_rest + new.latent.ln_evidence,
            is_edge: node.is_edge,
            ..new
        }))
    }

    /// The log densities that the lattice must cover: the posterior, and its part in each class.
    pub(super) fn heights(&self, node: &Node) -> Vec<f64> {
        let (moments, mut heights) = (&node.followed.moments, vec![node.ln_weight]);
        if let Loss::Classes(cuts) = self.target.loss {
            let chances = class_chances(cuts, moments.skewness, &moments.mean, moments.variance());
            heights.extend(
                chances[..=cuts.len()].iter().map(|chance| node.ln_weight + chance.max(RAREST_CLASS).ln()),
            );
        }
        heights
    }

    pub(super) fn follow(&self, quantity: Quantity, hyper: &Hyper, latent: &Latent) -> Followed {
        let (unwhitening, order) = (&self.layout.unwhitening, latent.mean.len());
        let count = unwhitening.rows;
        let coefficients = || {
            let mean = (0..count)
                .map(|a| self.hyperprior.prior.mean[a] + dot(unwhitening.row(a), &latent.mean[..count]));
            let entry = |a: usize, b: usize| dot(unwhitening.row(a), &latent.inverse_root.row(b)[..count]);
            (mean.collect::<Vec<_>>(), Small::from_fn(count, order, entry))
        };
        let (mean, root) = match quantity {
            Quantity::Coefficients => coefficients(),
            Quantity::Scales => (hyper.ln_scales.clone(), Small::zeros(hyper.ln_scales.len(), order)),
            Quantity::Combination(weights) => {
                let ((mean, root), mut combined) = (coefficients(), Small::zeros(2, order));
                combined.row_mut(0).copy_from_slice(&root.combine(weights));
                (vec![dot(weights, &mean), 0.0], combined)
            }
        };
        let moments = Moments { mean, covariance: root.times_rows(&root), skewness: 0.0 };
        Followed { moments, root, stretch: Vec::new() }
    }

    /// To first order the third cumulant of (t, t, η) is Σ ℓ‴ⱼ cov(t, ηⱼ)² cov(ηⱼ, η). So the variance
    /// of t rises as the mean of Σ ℓ‴ⱼ cov(t, ηⱼ)² ηⱼ does, which is one more linear quantity.
    fn add_skewness(
        &self,
        followed: &mut Followed,
        design: &Design,
        (hyper, latent): (&Hyper, &Latent),
        responses: &[f64],
    ) {
        let (variance, mut loaded) = (followed.moments.variance(), latent.sites.clone());
        for (row, site) in loaded.iter_mut().enumerate().filter(|entry| !responses[entry.0].is_nan()) {
            let root =
                latent.root(&self.layout, &hyper.roots, &Footprint::new(&self.layout.partition, &[row]));
            let covariance = dot(followed.root.row(0), &root.values[..followed.root.columns]);
            let third =
                hyper.response.slopes(responses[row], self.layout.model.weights[row], site.centre).third;
            site.slope += third * covariance * covariance / variance;
            followed.moments.skewness += third * (covariance / variance.sqrt()).powi(3);
        }
        if let Some(moved) = design.solve(loaded) {
            followed.stretch =
                moved.sites.iter().zip(&latent.sites).map(|(a, b)| a.centre - b.centre).collect();
        }
    }
}
