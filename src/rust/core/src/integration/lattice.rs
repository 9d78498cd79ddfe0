//! The trapezoid rule over the few variance parameters, as in INLA (Rue, Martino and Chopin 2009).
//!
//! The lattice is scaled by the curvature at the mode, and grows from there for as long as the
//! density is high, so it follows a skewed or curved posterior. On a smooth density the rule's error
//! falls exponentially: at a spacing of s standard deviations, as exp(−2π²/s²).

use super::latent::Site;
use super::posterior::{Node, Problem};
use crate::error::Result;
use crate::numeric::dense::eigen;
use crate::numeric::simd::dot;
use crate::numeric::small::{Small, factorise};
use std::collections::BTreeSet;

const MOST_DIMENSIONS: usize = 8;
const MOST_NODES: usize = 30_000;
/// A flat direction may end in a cliff, so no axis is longer than this.
const LONGEST_AXIS: f64 = 0.8;
/// The mode is needed only roughly.
const ROUGH: f64 = 1e-2;

/// The spacing in standard deviations, and the fall in log density at which growth stops.
fn resolution(dimensions: usize) -> (f64, f64) {
    match dimensions {
        0 | 1 => (1.0, 9.0),
        2 => (1.3, 7.0),
        3 => (1.5, 5.5),
        4 => (1.6, 5.0),
        _ => (1.75, 5.0),
    }
}

/// About how many nodes there will be.
pub fn expected_nodes(dimensions: usize) -> f64 {
    [1.0, 14.0, 60.0, 200.0, 450.0, 900.0, 2000.0, 4500.0, 10000.0]
        .get(dimensions)
        .map_or(f64::INFINITY, |n| *n)
}

/// A centre, and a row for each axis, one standard deviation long.
struct Frame {
    centre: Node,
    axes: Small,
}

impl Frame {
    fn position(&self, steps: &[f64]) -> Vec<f64> {
        self.axes.combine(steps).iter().zip(&self.centre.hyper.position).map(|(a, b)| a + b).collect()
    }
}

/// Newton's method, with differences over about a standard deviation.
fn find_frame(problem: &Problem, responses: &[f64], centre: Node) -> Result<Option<Frame>> {
    let order = centre.hyper.position.len();
    let mut frame = Frame { centre, axes: Small::from_fn(order, order, |a, b| 0.15 * f64::from(a == b)) };
    let pairs: Vec<(usize, usize)> = (0..order).flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
    for _ in 0..60 {
        let node =
            |steps: &[f64]| problem.node(frame.position(steps), responses, &frame.centre.latent.sites, ROUGH);
        let rises = problem.runtime.map(
            pairs.iter().flat_map(|&pair| [(pair, 1.0), (pair, -1.0)]),
            |((a, b), sign)| {
                let steps: Vec<f64> = (0..order).map(|c| if c == a || c == b { sign } else { 0.0 }).collect();
                Ok(node(&steps)?.map_or(f64::NAN, |node| node.ln_weight - frame.centre.ln_weight))
            },
        )?;
        if !rises.iter().all(|rise| rise.is_finite()) {
            return Ok(None);
        }
        let ends = |a: usize, b: usize| &rises[a * (a + 1) + 2 * b..][..2];
        let fall = |a: usize, b: usize| -ends(a.max(b), a.min(b)).iter().sum::<f64>();
        let gradient: Vec<f64> = (0..order).map(|a| 0.5 * (ends(a, a)[0] - ends(a, a)[1])).collect();
        let curvature = Small::from_fn(order, order, |a, b| {
            let found = if a == b { fall(a, a) } else { 0.5 * (fall(a, b) - fall(a, a) - fall(b, b)) };
            found + dot(frame.axes.row(a), frame.axes.row(b)) / LONGEST_AXIS.powi(2)
        });
        let (values, vectors) = eigen(curvature.view())?;
        let scale = |c: usize| values[c].abs().max(0.1).powf(-0.5);
        let root = Small::from_fn(order, order, |a, b| {
            (0..order).map(|c| vectors[(a, c)] * scale(c) * vectors[(b, c)]).sum()
        });
        let standardised = root.times(&gradient);
        let mut steps = root.times(&standardised);
        let longest = frame.axes.combine(&steps).iter().fold(1.5, |most, step| step.abs().max(most));
        steps.iter_mut().for_each(|step| *step *= 1.5 / longest);
        let mut better = None;
        for _ in 0..4 {
            better = node(&steps)?.filter(|node| node.ln_weight > frame.centre.ln_weight);
            if better.is_some() || dot(&steps, &steps) < 0.1 {
                break;
            }
            steps.iter_mut().for_each(|step| *step *= 0.4);
        }
        let is_there = better.is_none() || dot(&standardised, &standardised) < 0.5;
        let mut axes = Small::zeros(order, order);
        axes.add_product(|_| 1.0, &root, &frame.axes);
        frame = Frame { centre: better.unwrap_or(frame.centre), axes };
        if is_there && values.iter().all(|value| (0.3..3.0).contains(value)) {
            return Ok(Some(frame));
        }
    }
    Ok(None)
}

/// The nodes, with their cells' volume in their weights. `None` if the integration fails.
fn nodes(problem: &Problem, responses: &[f64], start: Node) -> Result<Option<Vec<Node>>> {
    let order = start.hyper.position.len();
    let Some(frame) = find_frame(problem, responses, start)? else { return Ok(None) };
    // From three dimensions, adding the cubes' centres allows cubes √2 times as wide.
    let ((spacing, depth), is_centred) = (resolution(order), order >= 3);
    let side = spacing * if is_centred { 2.0_f64.sqrt() } else { 1.0 };
    let mut gram = frame.axes.times_rows(&frame.axes);
    let Some(ln_volume) = factorise(&mut gram.values, order) else { return Ok(None) };
    let ln_cell = ln_volume + order as f64 * side.ln() - if is_centred { 2.0_f64.ln() } else { 0.0 };

    // Places count half sides. Each new node starts from the sites of the one that proposed it.
    let seeds = (0..=i32::from(is_centred)).map(|half| (vec![half; order], None));
    let mut wave: Vec<(Vec<i32>, Option<usize>)> = seeds.collect();
    let mut seen: BTreeSet<Vec<i32>> = wave.iter().map(|entry| entry.0.clone()).collect();
    let (mut nodes, mut places, mut tops) = (Vec::<Node>::new(), Vec::new(), Vec::<f64>::new());
    while !wave.is_empty() {
        if seen.len() > MOST_NODES {
            return Ok(None);
        }
        problem.runtime.reserve(seen.len() * problem.node_size())?;
        let found = problem.runtime.map(&wave, |(place, parent)| {
            let steps: Vec<f64> = place.iter().map(|&half| 0.5 * side * f64::from(half)).collect();
            let sites = &parent.map_or(&frame.centre, |parent| &nodes[parent]).latent.sites;
            problem.node(frame.position(&steps), responses, sites, problem.tolerance)
        })?;
        let known = nodes.len();
        for (node, (place, parent)) in found.into_iter().zip(std::mem::take(&mut wave)) {
            let Some(node) = node else {
                if parent.is_none_or(|parent| nodes[parent].ln_weight > tops[0] - 0.5 * depth) {
                    return Ok(None);
                }
                continue;
            };
            let heights = problem.heights(&node);
            tops.resize(heights.len(), f64::NEG_INFINITY);
            tops.iter_mut().zip(heights).for_each(|(top, height)| *top = top.max(height));
            nodes.push(node);
            places.push(place);
        }
        for index in known..nodes.len() {
            let is_high =
                problem.heights(&nodes[index]).iter().zip(&tops).any(|(height, top)| *height > top - depth);
            nodes[index].is_edge = !is_high && known > 0;
            for (axis, step) in
                (0..order).flat_map(|axis| [(axis, 2), (axis, -2)]).filter(|_| is_high || known == 0)
            {
                let mut place = places[index].clone();
                place[axis] += step;
                if seen.insert(place.clone()) {
                    wave.push((place, Some(index)));
                }
            }
        }
    }
    nodes.iter_mut().for_each(|node| node.ln_weight += ln_cell);
    Ok(Some(nodes))
}

impl Problem<'_> {
    /// The nodes given all the data, or `None` if the integration fails.
    pub(super) fn integrate(&self) -> Result<Option<Vec<Node>>> {
        let (position, responses) = (self.hyperprior.first_position(), self.layout.model.responses);
        if position.len() > MOST_DIMENSIONS {
            return Ok(None);
        }
        self.runtime
            .reserve(8 * self.node_size() + 8 * responses.len() * self.layout.partition.global_width)?;
        let sites = self
            .rows(&self.hyperprior.at(position.clone()), responses)
            .first_sites(self.hyperprior.start.eta);
        self.integrate_from(position, responses, &sites)
    }

    pub(super) fn integrate_from(
        &self,
        position: Vec<f64>,
        responses: &[f64],
        sites: &[Site],
    ) -> Result<Option<Vec<Node>>> {
        let Some(start) = self.node(position, responses, sites, self.tolerance)? else { return Ok(None) };
        if start.hyper.position.is_empty() { Ok(Some(vec![start])) } else { nodes(self, responses, start) }
    }
}
