//! PVSI and the p-value of one row, by summing over its outcomes.

use super::anchors::Anchors;
use super::case::{Case, Prospect};
use super::cavity::{Mixture, normalised};
use super::outcomes::{Outcome, Predictive};
use super::rest::heaviest;
use crate::error::Result;
use crate::numeric::simd::dot;
use std::slice::from_ref;

/// Anchors lie at these quantiles of the outcomes, weighted half by chance and half by PVSI.
const ANCHORS: [f64; 5] = [0.02, 0.2, 0.5, 0.8, 0.98];
/// Below this a p-value gets anchors of its own.
const FAR_TAIL: f64 = 0.02;

pub fn prospect(case: &Case, row: usize) -> Result<Prospect> {
    let (whole, rest, model) = (case.whole, case.rest, case.whole.problem.layout.model);
    let (y, top, is_discrete) =
        (model.responses[row], &whole.nodes[whole.heaviest], model.family.is_discrete());
    let near = top.latent.sites[row].centre;
    let view = |mixture, ln_evidence| Predictive::new(mixture, case.gauge, model.weights[row], ln_evidence);
    let predictive = view(&rest.mixture, rest.mixture.ln_evidence);
    let observed = predictive.outcome(y, near);
    let Some(outcomes) = predictive.outcomes(&observed) else { return Ok(Prospect::UNKNOWN) };

    let probed = rest.probe.as_ref().map(|_| Mixture::new(vec![rest.mixture.parts[whole.heaviest].clone()]));
    let at_probe = probed.as_ref().map(|mixture| view(mixture, mixture.ln_evidence));
    let nodes = match (&rest.nodes, &rest.probe) {
        (Some(nodes), _) if !model.family.is_linear() => [&nodes[..], &whole.nodes],
        (_, Some(probe)) => [from_ref(probe), from_ref(top)],
        _ => [&[][..]; 2],
    };
    let mut anchors = Anchors::new(case, row, nodes, at_probe.as_ref().unwrap_or(&predictive));
    let corrected =
        |anchors: &Anchors| outcomes.iter().map(|outcome| anchors.correct(outcome)).collect::<Vec<_>>();
    let expectation = |outcomes: &[Outcome]| {
        let chances = chances(outcomes, is_discrete);
        let gains =
            outcomes.iter().zip(&chances).map(|(outcome, chance)| chance * root_gain(case, outcome).powi(2));
        (gains.collect::<Vec<_>>(), chances)
    };
    let (gains, chances) = expectation(&outcomes);
    let (rough, mut reached) = (gains.iter().sum::<f64>(), 0.0);
    for (index, outcome) in outcomes.iter().enumerate() {
        let from = reached;
        reached += 0.5 * (chances[index] + gains[index] / rough);
        if ANCHORS.iter().any(|quantile| (from..reached).contains(quantile)) {
            anchors.add(outcome)?;
        }
    }
    let pvsi: f64 = expectation(&corrected(&anchors)).0.iter().sum();

    let tail =
        |anchors: &Anchors| Tail::new(case, corrected(anchors), anchors.correct(&observed), is_discrete);
    let mut p_value = tail(&anchors).share();
    if let Some(first) = &rest.first {
        // Each lattice misses only what lies off it. The first one's sites were fitted with the observed
        // response, so unless the model is linear they serve only from there outwards.
        let (predictive, outwards) =
            (view(first, rest.mixture.ln_evidence), y - outcomes[heaviest(&chances)].y);
        let observed = predictive.outcome(y, near);
        let Some(mut outcomes) = predictive.outcomes(&observed) else { return Ok(Prospect::UNKNOWN) };
        outcomes.retain(|outcome| model.family.is_linear() || (outcome.y - y) * outwards > 0.0);
        if p_value < FAR_TAIL {
            p_value = p_value.max(Tail::new(case, outcomes, observed, is_discrete).beyond.min(FAR_TAIL));
        }
    } else if p_value < FAR_TAIL && !nodes[0].is_empty() {
        anchors.add(&observed)?;
        for edge in tail(&anchors).edges {
            anchors.add(&outcomes[outcomes.partition_point(|outcome| outcome.y < edge)])?;
        }
        p_value = tail(&anchors).share();
    }
    let misfit = if pvsi > 0.0 { 0.05 * (pvsi / rough).ln().abs() } else { 0.0 };
    Ok(Prospect { pvsi, p_value, sampling_error: 0.0, misfit })
}

fn root_gain(case: &Case, outcome: &Outcome) -> f64 {
    (case.gain(&outcome.features).sqrt() + outcome.excess).abs()
}

/// The trapezoid rule's weights, which are a count's probabilities where its outcomes are adjacent.
fn chances(outcomes: &[Outcome], is_discrete: bool) -> Vec<f64> {
    let last = outcomes.len() - 1;
    let ln_mass = |index: usize| {
        let span = outcomes[(index + 1).min(last)].y - outcomes[index.saturating_sub(1)].y;
        let ends = f64::from(is_discrete) * (f64::from(index == 0) + f64::from(index == last));
        outcomes[index].ln_density + (span + ends).ln()
    };
    normalised((0..=last).map(ln_mass)).0
}

/// The mass of the outcomes that are at least as influential as the observed one.
struct Tail {
    beyond: f64,
    total: f64,
    /// Outcomes at which such a stretch begins, other than the observed one.
    edges: Vec<f64>,
}

impl Tail {
    /// Between outcomes, the log density and the signed root of the gain are taken to be linear.
    fn new(case: &Case, mut outcomes: Vec<Outcome>, observed: Outcome, is_discrete: bool) -> Self {
        let (y, bar) = (observed.y, root_gain(case, &observed) * (1.0 - 1e-9));
        outcomes.retain(|outcome| outcome.y != y);
        outcomes.insert(outcomes.partition_point(|outcome| outcome.y < y), observed);
        let roots: Vec<f64> = outcomes.iter().map(|outcome| root_gain(case, outcome)).collect();
        let shifts: Vec<Vec<f64>> =
            outcomes.iter().map(|outcome| case.gauge.shift(case.before, &outcome.features)).collect();
        let mut tail = Self { beyond: 0.0, total: 0.0, edges: Vec::new() };
        for (outcome, root) in outcomes.iter().zip(&roots).filter(|_| is_discrete) {
            tail.total += outcome.ln_density.exp();
            tail.beyond += outcome.ln_density.exp() * f64::from(*root >= bar);
        }
        for (index, pair) in outcomes.windows(2).enumerate() {
            let gap = pair[1].y - pair[0].y;
            let margin = if is_discrete { 0.5 / gap } else { 0.0 };
            let mass = |from: f64, to: f64| {
                let (from, to, rise) =
                    (from.max(margin), to.min(1.0 - margin), pair[1].ln_density - pair[0].ln_density);
                let fall = (rise * (to - from)).abs().max(1e-12);
                let top = pair[0].ln_density + (rise * from).max(rise * to);
                if to > from { gap * (to - from) * top.exp() * -(-fall).exp_m1() / fall } else { 0.0 }
            };
            let (first, last) =
                (roots[index], roots[index + 1] * dot(&shifts[index], &shifts[index + 1]).signum());
            let [one, other] = [bar, -bar].map(|level| (level - first) / (last - first));
            tail.total += mass(0.0, 1.0);
            tail.beyond += match first == last {
                true => mass(0.0, 1.0) * f64::from(first >= bar),
                false => mass(0.0, one.min(other)) + mass(one.max(other), 1.0),
            };
            if (first >= bar) != (last.abs() >= bar) && pair[0].y != y && pair[1].y != y {
                tail.edges.push(pair[usize::from(first < bar)].y);
            }
        }
        tail
    }

    fn share(&self) -> f64 {
        (self.beyond / self.total).min(1.0)
    }
}
