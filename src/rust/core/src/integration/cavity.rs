//! One node's Gaussian with a unit's sites taken out.
//!
//! Write the unit's linear predictors as μ + Lz, with z standard normal, and let its sites have
//! slopes s and precisions W at μ. Without them z has precision P = I − L'WL and mean −P⁻¹L's.
//! Other quantities follow through their covariance B with the predictors.

use super::latent::Footprint;
use super::layout::Layout;
use super::posterior::{Followed, Node};
use super::response::Response;
use super::target::{Gauge, Moments};
use crate::numeric::simd::{add_scaled, dispatch, dot, exponentiate, sum};
use crate::numeric::small::{Small, factorise, solve_lower, solve_upper};

#[derive(Clone)]
pub struct Cavity {
    /// The log of the joint density of this node's cell and the other rows; and of all the rows.
    pub ln_weight: f64,
    pub ln_weight_with: f64,
    pub response: Response,
    /// The unit's linear predictors: their mean, a root of their covariance, and their covariance
    /// with the quantities.
    pub eta: Vec<f64>,
    pub root: Small,
    pub cross: Small,
    pub moments: Moments,
}

impl Cavity {
    /// `None` if rounding error leaves nothing of the other rows' information.
    pub fn new(
        layout: &Layout,
        node: &Node,
        followed: &Followed,
        unit: &Footprint,
        has_covariance: bool,
    ) -> Option<Self> {
        dispatch(
            #[inline(always)]
            || {
                let sites: Vec<_> = unit.rows.iter().map(|&row| node.latent.sites[row]).collect();
                let whole = node.latent.root(layout, &node.hyper.roots, unit);
                let (count, global) = (sites.len(), followed.root.columns);
                let mut cross = Small::zeros(count, followed.root.rows);
                for (j, &row) in unit.rows.iter().enumerate() {
                    for (a, entry) in cross.row_mut(j).iter_mut().enumerate() {
                        *entry = dot(&whole.row(j)[..global], followed.root.row(a));
                    }
                    followed.stretch.get(row).inspect(|&&stretch| cross.row_mut(j)[1] = stretch);
                }
                let mut root = if count == 1 {
                    Small { rows: 1, columns: 1, values: vec![dot(&whole.values, &whole.values).sqrt()] }
                } else {
                    let weights: Vec<f64> =
                        (0..count).map(|j| dot(whole.row(j), whole.row(j)).max(1e-300).recip()).collect();
                    whole.reduced(&weights, 1e-20, 0)
                };
                let (rank, precision) = (root.columns, |j: usize| sites[j].precision);
                let mut factor = Small::identity(rank);
                factor.add_cross(&root, |j| -precision(j), &root);
                let ln_determinant = factorise(&mut factor.values, rank)?;
                if (0..rank).any(|a| factor.row(a)[a] < 1e-6) {
                    return None;
                }
                let mut centre = vec![0.0; rank];
                sites
                    .iter()
                    .enumerate()
                    .for_each(|(j, site)| add_scaled(&mut centre, -site.slope, root.row(j)));
                solve_lower(&factor.values, rank, &mut centre);
                let ln_weight = node.ln_weight + 0.5 * dot(&centre, &centre)
                    - ln_determinant
                    - sites.iter().map(|site| site.value).sum::<f64>();
                solve_upper(&factor.values, rank, &mut centre);

                let (mut eta, mut mean) = (root.times(&centre), followed.moments.mean.clone());
                for (j, site) in sites.iter().enumerate() {
                    add_scaled(&mut mean, site.precision * eta[j] - site.slope, cross.row(j));
                    eta[j] += site.centre;
                    solve_lower(&factor.values, rank, root.row_mut(j));
                }
                let (mut loadings, mut covariance) = (Small::zeros(rank, cross.columns), Small::default());
                loadings.add_cross(&root, precision, &cross);
                if has_covariance {
                    covariance = followed.moments.covariance.clone();
                    covariance.add_cross(&cross, precision, &cross);
                    covariance.add_cross(&loadings, |_| 1.0, &loadings);
                }
                cross.add_product(|_| 1.0, &root, &loadings);
                Some(Self {
                    ln_weight,
                    ln_weight_with: node.ln_weight,
                    response: node.hyper.response,
                    eta,
                    root,
                    cross,
                    moments: Moments { mean, covariance, skewness: followed.moments.skewness },
                })
            },
        )
    }
}

/// Weights that sum to one, and the log of what they summed to.
pub fn normalised(ln_weights: impl Iterator<Item = f64>) -> (Vec<f64>, f64) {
    let mut weights: Vec<f64> = ln_weights.collect();
    let top = exponentiate(&mut weights);
    let total = sum(&weights);
    weights.iter_mut().for_each(|weight| *weight /= total);
    (weights, top + total.ln())
}

/// The features of a mixture whose weights sum to one.
pub fn features<'a>(gauge: &Gauge, parts: impl Iterator<Item = (f64, &'a Moments)>) -> Vec<f64> {
    let mut total = vec![0.0; gauge.features()];
    parts.for_each(|(weight, part)| gauge.add(&mut total, weight, part, &part.mean, part.variance()));
    total
}

/// The posterior without a unit.
pub struct Mixture {
    pub parts: Vec<Cavity>,
    pub weights: Vec<f64>,
    pub ln_evidence: f64,
}

impl Mixture {
    pub fn new(parts: Vec<Cavity>) -> Self {
        let (weights, ln_evidence) = normalised(parts.iter().map(|part| part.ln_weight));
        Self { parts, weights, ln_evidence }
    }

    pub fn moments(&self) -> impl Iterator<Item = (f64, &Moments)> + Clone {
        self.weights.iter().zip(&self.parts).map(|(weight, part)| (*weight, &part.moments))
    }
}
