//! The log posterior of a generalised linear mixed model, and its gradient.
//!
//! A position holds the whitened coefficients ξ, each term's coordinates, and last the log of
//! the auxiliary parameter over its starting value, unless that is fixed.

use super::effects::{Effects, Pass};
use super::geometry::Geometry;
use super::{Prior, Start};
use crate::error::Result;
use crate::glm::family::Kind;
use crate::glm::link::Link;
use crate::glm::model::Model;
use crate::numeric::dense::{apply, as_column, column, multiply};
use crate::numeric::simd::{add_scaled, dispatch, dot, exp, softplus, sum};
use crate::runtime::Runtime;
use faer::Mat;

/// The standard deviation of the prior on the log of the auxiliary parameter.
pub const AUXILIARY_SPREAD: f64 = 2.5;

pub struct Density<'a> {
    model: &'a Model<'a>,
    geometry: Geometry,
    /// The design and then the prior's root, in terms of ξ, and their values at the mode.
    whitened: Mat<f64>,
    at_mode: Vec<f64>,
    pub terms: Vec<Effects<'a>>,
    auxiliary_start: f64,
    auxiliary_median: Option<f64>,
}

#[derive(Default)]
pub struct Workspace {
    pub passes: Vec<Pass>,
    eta: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Density<'a> {
    pub fn new(runtime: &Runtime, model: &'a Model<'a>, prior: &Prior<'a>, start: &Start) -> Result<Self> {
        let (n, p) = model.x.shape();
        let geometry = Geometry::new(runtime, model, prior, start)?;
        let stacked =
            Mat::from_fn(n + p, p, |i, j| if i < n { model.x[(i, j)] } else { prior.root[(i - n, j)] });
        let whitened = multiply(stacked.as_ref(), geometry.transform.as_ref());
        let mut at_mode = apply(stacked.as_ref(), &geometry.mode);
        add_scaled(&mut at_mode[..n], 1.0, model.offset);
        add_scaled(&mut at_mode[n..], -1.0, multiply(prior.root, as_column(prior.mean)).col_as_slice(0));
        // The term whose mean is least certain is the one most entangled with the coefficients.
        let entanglement =
            |index: &usize| start.roots[*index].squared_norm_l2() / model.terms[*index].sizes.len() as f64;
        let anchor = (0..model.terms.len()).max_by(|a, b| entanglement(a).total_cmp(&entanglement(b)));
        let effects = |(index, term)| {
            Effects::new(
                term,
                prior.variances[index],
                start.roots[index],
                &geometry,
                whitened.as_ref(),
                anchor == Some(index),
            )
        };
        let terms = model.terms.iter().enumerate().map(effects).collect();
        Ok(Self {
            model,
            geometry,
            whitened,
            at_mode,
            terms,
            auxiliary_start: start.auxiliary,
            auxiliary_median: prior.auxiliary_median,
        })
    }

    pub fn dimension(&self) -> usize {
        self.whitened.ncols()
            + self.terms.iter().map(Effects::dimension).sum::<usize>()
            + usize::from(self.auxiliary_median.is_some())
    }

    pub fn coefficients(&self) -> usize {
        self.whitened.ncols()
    }

    fn auxiliary(&self, position: &[f64]) -> f64 {
        self.auxiliary_start * self.auxiliary_median.map_or(1.0, |_| position[position.len() - 1].exp())
    }

    fn forward(&self, position: &[f64], passes: &mut Vec<Pass>) -> f64 {
        let (xi, mut rest) = position.split_at(self.whitened.ncols());
        passes.resize(self.terms.len(), Pass::default());
        let mut ln_density = 0.0;
        for (effects, pass) in self.terms.iter().zip(passes) {
            ln_density += effects.forward(&rest[..effects.dimension()], xi, pass);
            rest = &rest[effects.dimension()..];
        }
        ln_density
    }

    /// The coefficients, the auxiliary parameter, and each term's root and effects.
    pub fn parameters(&self, position: &[f64], work: &mut Workspace) -> Vec<f64> {
        self.forward(position, &mut work.passes);
        let mut values = self.geometry.mode.clone();
        (0..values.len())
            .for_each(|j| add_scaled(&mut values, position[j], self.geometry.transform.col_as_slice(j)));
        values.push(self.auxiliary(position));
        work.passes.iter().for_each(|pass| values.extend(pass.root.iter().chain(&pass.effects)));
        values
    }

    /// Returns the log-likelihood and its derivative by the log auxiliary parameter, and
    /// replaces each linear predictor by its score.
    #[inline(always)]
    fn likelihood(&self, eta: &mut [f64], values: &mut [f64], auxiliary: f64) -> (f64, f64) {
        let (family, mut by_auxiliary) = (self.model.family, 0.0);
        let n = eta.len();
        let (responses, weights, values) =
            (&self.model.responses[..n], &self.model.weights[..n], &mut values[..n]);
        match (family.kind, family.link) {
            (Kind::Binomial, Link::Logit) => {
                for i in 0..n {
                    let normaliser = softplus(eta[i]);
                    values[i] = responses[i] * eta[i] - weights[i] * normaliser;
                    eta[i] = responses[i] - weights[i] * exp(eta[i] - normaliser);
                }
            }
            (Kind::Poisson, Link::Log) => {
                for i in 0..n {
                    let mean = weights[i] * exp(eta[i]);
                    (values[i], eta[i]) = (responses[i] * eta[i] - mean, responses[i] - mean);
                }
            }
            (Kind::Gaussian, Link::Identity) => {
                for i in 0..n {
                    let residual = responses[i] - eta[i];
                    eta[i] = weights[i] * residual / (auxiliary * auxiliary);
                    values[i] = eta[i] * residual;
                }
                let squares = sum(values);
                return (-0.5 * squares - n as f64 * auxiliary.ln(), squares - n as f64);
            }
            _ => {
                for i in 0..n {
                    let (y, weight) = (responses[i], weights[i]);
                    values[i] = if family.allows(eta[i]) {
                        family.ln_kernel(y, weight, eta[i], auxiliary)
                    } else {
                        f64::NEG_INFINITY
                    };
                    if self.auxiliary_median.is_some() && values[i].is_finite() {
                        by_auxiliary += family.auxiliary_score(y, weight, eta[i], auxiliary);
                    }
                    eta[i] = family.scoring(y, weight, eta[i], auxiliary).0;
                }
            }
        }
        (sum(values), by_auxiliary)
    }

    pub fn evaluate(&self, position: &[f64], gradient: &mut [f64], work: &mut Workspace) -> f64 {
        let (n, p) = self.model.x.shape();
        let mut ln_density = self.forward(position, &mut work.passes);
        let auxiliary = self.auxiliary(position);
        work.eta.clone_from(&self.at_mode);
        work.values.resize(n, 0.0);
        let mut by_auxiliary = 0.0;
        dispatch(
            #[inline(always)]
            || {
                for (j, xi) in position[..p].iter().enumerate() {
                    add_scaled(&mut work.eta, *xi, self.whitened.col_as_slice(j));
                }
                let (eta, from_prior) = work.eta.split_at_mut(n);
                for (Effects { term, .. }, pass) in self.terms.iter().zip(&work.passes) {
                    for a in 0..term.width() {
                        for ((eta, z), level) in eta.iter_mut().zip(column(term.z, a)).zip(&term.levels) {
                            *eta += z * pass.effects[level * term.width() + a];
                        }
                    }
                }
                let ln_likelihood;
                (ln_likelihood, by_auxiliary) = self.likelihood(eta, &mut work.values, auxiliary);
                ln_density += ln_likelihood - 0.5 * dot(from_prior, from_prior);
                from_prior.iter_mut().for_each(|value| *value = -*value);
                for (j, slope) in gradient[..p].iter_mut().enumerate() {
                    *slope = dot(&work.eta, self.whitened.col_as_slice(j));
                }
            },
        );
        let ((by_xi, later), mut start) = (gradient.split_at_mut(p), 0);
        for (effects, pass) in self.terms.iter().zip(&mut work.passes) {
            let (term, span) = (effects.term, start..start + effects.dimension());
            for a in 0..term.width() {
                for ((score, z), level) in work.eta.iter().zip(column(term.z, a)).zip(&term.levels) {
                    pass.by_effects[level * term.width() + a] += z * score;
                }
            }
            start = span.end;
            effects.backward(&position[p..][span.clone()], pass, &mut later[span], by_xi);
        }
        if let Some(median) = self.auxiliary_median {
            let distance = (auxiliary / median).ln() / AUXILIARY_SPREAD;
            ln_density -= 0.5 * distance * distance;
            later[start] = by_auxiliary - distance / AUXILIARY_SPREAD;
        }
        ln_density
    }
}
