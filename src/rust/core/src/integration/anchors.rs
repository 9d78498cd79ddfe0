//! Corrections to a row's outcomes, from fitting the model with a few of them in its place.
//!
//! Outcomes are weighed as if the rest were Gaussian at each node. An *anchor* is an outcome with which
//! the nodes are fitted again. What that changes is interpolated in the row's linear predictor.

use super::case::Case;
use super::cavity::{features, normalised};
use super::latent::Site;
use super::outcomes::{Outcome, Predictive};
use super::posterior::Node;
use super::target::{Loss, Moments, squared_distance};
use super::tilt::HUGE_COUNT;
use crate::error::Result;

struct Anchor {
    eta: f64,
    /// What is added to the features (or their logs, for classes), the log density and the excess.
    changes: Vec<f64>,
}

pub struct Anchors<'a> {
    case: &'a Case<'a>,
    row: usize,
    /// Some nodes fitted without the row, the same with it, and how they weigh its outcomes.
    without: &'a [Node],
    with: &'a [Node],
    predictive: &'a Predictive<'a>,
    found: Vec<Anchor>,
}

impl<'a> Anchors<'a> {
    /// With no nodes there are no anchors, and nothing is corrected.
    pub fn new(
        case: &'a Case<'a>,
        row: usize,
        [without, with]: [&'a [Node]; 2],
        predictive: &'a Predictive<'a>,
    ) -> Self {
        Self { case, row, without, with, predictive, found: Vec::new() }
    }

    pub fn add(&mut self, outcome: &Outcome) -> Result<()> {
        let (case, y, eta) = (self.case, outcome.y, outcome.eta.mean);
        let (problem, model) = (case.whole.problem, case.whole.problem.layout.model);
        let is_known = self.found.iter().any(|old| old.eta == eta);
        if self.without.is_empty() || is_known || (model.family.is_discrete() && y > HUGE_COUNT) {
            return Ok(());
        }
        let mut refitted = Vec::new();
        if y != model.responses[self.row] {
            let mut responses = model.responses.to_vec();
            responses[self.row] = y;
            for node in self.without {
                let (mut sites, at) =
                    (node.latent.sites.clone(), node.hyper.response.slopes(y, model.weights[self.row], eta));
                sites[self.row] =
                    Site { centre: eta, value: at.value, slope: at.first, precision: at.precision };
                let Some(found) = problem.again(node, &responses, &sites)? else { return Ok(()) };
                refitted.push(found);
            }
        }
        let nodes = if refitted.is_empty() { self.with } else { &refitted };
        let (weights, ln_evidence) = normalised(nodes.iter().map(|node| node.ln_weight));
        let parts = weights.iter().copied().zip(nodes.iter().map(|node| &node.followed.moments));
        let (exact, rough) = (features(case.gauge, parts.clone()), self.predictive.outcome(y, eta));
        let change = |(new, old): (&f64, &f64)| match case.gauge.cuts {
            Some(_) => (new.max(1e-300) / old.max(1e-300)).ln(),
            None => new - old,
        };
        let mut changes: Vec<f64> = exact.iter().zip(&rough.features).map(change).collect();
        let (weights_without, ln_evidence_without) =
            normalised(self.without.iter().map(|node| node.ln_weight));
        changes.push(ln_evidence - ln_evidence_without - rough.ln_density);
        changes.push(if matches!(problem.target.loss, Loss::Means(_)) {
            let before =
                weights_without.iter().copied().zip(self.without.iter().map(|node| &node.followed.moments));
            let [before, after] = [Moments::mixed(before), Moments::mixed(parts)];
            let [from, to] = [&before, &after].map(|moments| problem.target.components(moments));
            squared_distance(&from, &to).sqrt() - case.gauge.gain(&before.mean, &after.mean).sqrt()
        } else {
            0.0
        });
        self.found.insert(self.found.partition_point(|old| old.eta < eta), Anchor { eta, changes });
        Ok(())
    }

    /// Corrections are linear between anchors, and constant beyond them.
    pub fn correct(&self, outcome: &Outcome) -> Outcome {
        let mut outcome = outcome.clone();
        let Some(last) = self.found.len().checked_sub(1) else { return outcome };
        let next = self.found.partition_point(|anchor| anchor.eta < outcome.eta.mean);
        let (low, high) = (&self.found[next.saturating_sub(1)], &self.found[next.min(last)]);
        let share =
            if high.eta > low.eta { (outcome.eta.mean - low.eta) / (high.eta - low.eta) } else { 0.0 };
        let change = |index: usize| low.changes[index] + share * (high.changes[index] - low.changes[index]);
        outcome.ln_density += change(outcome.features.len());
        outcome.excess = change(outcome.features.len() + 1);
        for (index, feature) in outcome.features.iter_mut().enumerate() {
            *feature = if self.case.gauge.cuts.is_some() {
                *feature * change(index).exp()
            } else {
                *feature + change(index)
            };
        }
        outcome
    }
}
