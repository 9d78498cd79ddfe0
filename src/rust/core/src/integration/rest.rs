//! The posterior given the rest of the data, found with as little work as will serve.
//!
//! Taking out a unit's sites leaves the others as they were fitted with it, which is exact only for a
//! linear model. So the heaviest node is *probed*: fitted again without the unit. If that changes the
//! shift much, so is every node. If the variances then move off the lattice, it is built afresh.

use super::cavity::{Cavity, Mixture, normalised};
use super::controls::{gain, sources};
use super::latent::Footprint;
use super::posterior::{Followed, Node, Problem};
use super::target::Quantity;
use crate::error::Result;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::{Small, factorise, solve_lower};

/// The lattice serves a posterior that has no more than this extra share of its weight at the edge,
const MOST_AT_EDGE: f64 = 0.04;
/// and that is at least this wide, in each dimension, beside the one it was built for.
const LEAST_WIDTH: f64 = 0.65;

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// Never fit again.
    None,
    /// Only if the lattice does not serve.
    Lattice,
    /// Probe, and fit every node if the relative change is over this.
    Probe(f64),
}

/// The posterior given all the data.
pub struct Whole<'a> {
    pub problem: &'a Problem<'a>,
    pub nodes: Vec<Node>,
    pub weights: Vec<f64>,
    pub heaviest: usize,
    /// The coefficients at the heaviest node, and a lower root of their covariance.
    coefficients: Followed,
    root: Small,
}

pub struct Rest {
    pub mixture: Mixture,
    /// If the lattice was built afresh, the first one's, which still covers data like those observed.
    pub first: Option<Mixture>,
    /// The nodes, if they were fitted again.
    pub nodes: Option<Vec<Node>>,
    /// Otherwise the heaviest, if that was.
    pub probe: Option<Node>,
    /// How much the probe changed the shift, relative to its size.
    pub change: Option<f64>,
    pub is_covered: bool,
}

/// What a unit's sites do to the coefficients at the heaviest node.
pub struct Disturbance {
    /// The squared shift, and what is expected of it, in standard deviations.
    pub shift: f64,
    pub leverage: f64,
    /// Whether some combination is left with over half of its prior variance.
    pub is_left_to_prior: bool,
}

impl<'a> Whole<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Result<Option<Self>> {
        let Some(nodes) = problem.integrate()? else { return Ok(None) };
        let weights = normalised(nodes.iter().map(|node| node.ln_weight)).0;
        let heaviest = heaviest(&weights);
        let coefficients =
            problem.follow(Quantity::Coefficients, &nodes[heaviest].hyper, &nodes[heaviest].latent);
        let mut root = coefficients.moments.covariance.clone();
        Ok(factorise(&mut root.values, root.rows).map(|_| Self {
            problem,
            nodes,
            weights,
            heaviest,
            coefficients,
            root,
        }))
    }

    fn distance(&self, from: &[f64], to: &[f64]) -> f64 {
        let mut gap: Vec<f64> = from.iter().zip(to).map(|(a, b)| a - b).collect();
        solve_lower(&self.root.values, self.root.rows, &mut gap);
        dot(&gap, &gap)
    }

    fn coefficients_without(&self, unit: &Footprint, has_covariance: bool) -> Option<Cavity> {
        Cavity::new(
            &self.problem.layout,
            &self.nodes[self.heaviest],
            &self.coefficients,
            unit,
            has_covariance,
        )
    }

    pub fn disturbance(&self, unit: &Footprint) -> Disturbance {
        let Some(cavity) = self.coefficients_without(unit, false) else {
            return Disturbance { shift: f64::INFINITY, leverage: f64::INFINITY, is_left_to_prior: false };
        };
        let (node, zero) = (&self.nodes[self.heaviest], vec![0.0; self.root.rows]);
        let weights: Vec<f64> =
            unit.rows.iter().map(|&row| node.latent.sites[row].precision.max(0.0)).collect();
        let gain = gain(&cavity.root, &weights, &cavity.cross);
        let sources = sources(&cavity.root, &weights, &gain);
        let of_prior = sources.times_rows(&Small::of(self.problem.hyperprior.prior.root));
        Disturbance {
            shift: self.distance(&cavity.moments.mean, &self.coefficients.moments.mean),
            leverage: (0..sources.rows).map(|j| self.distance(sources.row(j), &zero)).sum(),
            is_left_to_prior: dot(&of_prior.values, &of_prior.values) > 0.5,
        }
    }

    fn cavities(&self, nodes: &[Node], unit: &Footprint, has_covariance: bool) -> Option<Mixture> {
        let cavity =
            |node: &Node| Cavity::new(&self.problem.layout, node, &node.followed, unit, has_covariance);
        nodes.iter().map(cavity).collect::<Option<_>>().map(Mixture::new)
    }

    fn covers(&self, mixture: &Mixture) -> bool {
        let at_edge = |weights: &[f64]| -> f64 {
            weights.iter().zip(&self.nodes).filter(|entry| entry.1.is_edge).map(|entry| entry.0).sum()
        };
        let narrowing = dot(&self.weights, &self.weights) / dot(&mixture.weights, &mixture.weights);
        at_edge(&mixture.weights) <= 2.0 * at_edge(&self.weights) + MOST_AT_EDGE
            && narrowing >= LEAST_WIDTH.powi(self.nodes[0].hyper.position.len() as i32)
    }

    /// The responses, with NaN for these rows.
    pub fn responses_without(&self, rows: &[usize]) -> Vec<f64> {
        let mut responses = self.problem.layout.model.responses.to_vec();
        rows.iter().for_each(|&row| responses[row] = f64::NAN);
        responses
    }

    /// `None` if no way of finding it works.
    pub fn rest(&self, unit: &Footprint, effort: Effort, has_covariance: bool) -> Result<Option<Rest>> {
        let (problem, top) = (self.problem, &self.nodes[self.heaviest]);
        let mut mixture = self.cavities(&self.nodes, unit, has_covariance);
        let (mut nodes, mut probe, mut change) = (None, None, None);
        let threshold = match effort {
            Effort::Probe(threshold) if !top.hyper.response.is_linear() => Some(threshold),
            _ => (mixture.is_none() && effort != Effort::None).then_some(0.0),
        };
        // A group's far tail needs this lattice fitted again even if another will replace it.
        let is_group = unit.rows.len() > 1;
        let is_covered = |mixture: &Option<Mixture>| mixture.as_ref().is_some_and(|found| self.covers(found));
        if let Some(threshold) = threshold.filter(|_| is_group || mixture.is_none() || is_covered(&mixture)) {
            let responses = self.responses_without(unit.rows);
            probe = problem.again(top, &responses, &top.latent.sites)?;
            let size = probe.as_ref().and_then(|probe| self.change(unit, probe)).unwrap_or(f64::INFINITY);
            change = Some(size);
            if size >= threshold || self.nodes.len() == 1 {
                let refit = |(index, node): (usize, &Node)| match index == self.heaviest {
                    true => Ok(probe.take()),
                    false => problem.again(node, &responses, &node.latent.sites),
                };
                nodes = self.nodes.iter().enumerate().map(refit).collect::<Result<Option<Vec<_>>>>()?;
                probe = None;
            } else if let (Some(mixture), Some(probe)) = (&mut mixture, &probe) {
                let mut correction = probe.followed.moments.mean.clone();
                add_scaled(&mut correction, -1.0, &mixture.parts[self.heaviest].moments.mean);
                mixture
                    .parts
                    .iter_mut()
                    .for_each(|part| add_scaled(&mut part.moments.mean, 1.0, &correction));
            }
        }
        let mut refitted = nodes.as_ref().and_then(|nodes| self.cavities(nodes, unit, has_covariance));
        if let Some(refitted) = &mut refitted {
            refitted
                .parts
                .iter_mut()
                .zip(&self.nodes)
                .for_each(|(part, node)| part.ln_weight_with = node.ln_weight);
        }
        if is_covered(&refitted) {
            return Ok(refitted.map(|mixture| Rest {
                mixture,
                first: None,
                nodes,
                probe,
                change,
                is_covered: true,
            }));
        }
        let is_covered = refitted.is_none() && is_covered(&mixture);
        if !is_covered && effort != Effort::None {
            let best = refitted
                .as_ref()
                .or(mixture.as_ref())
                .map_or(self.heaviest, |found| heaviest(&found.weights));
            let (start, responses) =
                (&nodes.as_ref().unwrap_or(&self.nodes)[best], self.responses_without(unit.rows));
            let nodes =
                problem.integrate_from(start.hyper.position.clone(), &responses, &start.latent.sites)?;
            if let Some(fresh) = nodes.as_ref().and_then(|nodes| self.cavities(nodes, unit, has_covariance)) {
                let first = refitted.filter(|_| is_group).or(mixture);
                return Ok(Some(Rest {
                    mixture: fresh,
                    first,
                    nodes,
                    probe: None,
                    change,
                    is_covered: true,
                }));
            }
        }
        Ok(refitted.or(mixture).map(|mixture| Rest {
            mixture,
            first: None,
            nodes: None,
            probe,
            change,
            is_covered,
        }))
    }

    fn change(&self, unit: &Footprint, probe: &Node) -> Option<f64> {
        let (cavity, size) = (self.coefficients_without(unit, false)?, self.disturbance(unit));
        let refitted = self.problem.follow(Quantity::Coefficients, &probe.hyper, &probe.latent).moments.mean;
        // A row that is all but certain is expected to shift the posterior far more than it does.
        let sites = &self.nodes[self.heaviest].latent.sites;
        let information = unit.rows.iter().map(|&row| sites[row].precision.abs()).sum::<f64>().min(1.0);
        let scale = size.shift + information * size.leverage.min(1.0) + 1e-10;
        Some((self.distance(&refitted, &cavity.moments.mean) / scale).sqrt())
    }
}

pub fn heaviest(weights: &[f64]) -> usize {
    (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0)
}
