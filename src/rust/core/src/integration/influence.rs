//! The measures of every unit.

use super::case::{Case, Prospect};
use super::cavity::features;
use super::latent::Footprint;
use super::posterior::Problem;
use super::rest::{Disturbance, Effort, Whole};
use super::roughness::Roughness;
use super::target::{Loss, Moments, squared_distance};
use super::work::node_cost;
use super::{group, row};
use crate::error::Result;
use crate::numeric::simd::dot;
use crate::numeric::small::Small;
use crate::runtime::Limit;
use crate::units::Units;

const FIRST_WAVE: usize = 12;
/// A probe's relative change: one that does not matter, and one that calls for every node.
const SLIGHT: f64 = 0.005;
const SERIOUS: f64 = 0.1;

#[derive(Clone, Default)]
pub struct Report {
    pub rvsi: f64,
    pub pvsi: f64,
    pub p_value: f64,
    pub rvsi_se: f64,
    pub pvsi_se: f64,
    pub is_refitted: bool,
    pub is_covered: bool,
    pub is_left_to_prior: bool,
    /// The components' means without the unit, and any classes' probabilities.
    pub without: Vec<f64>,
    pub chances: Vec<f64>,
    /// A probe's relative change in the shift, and the cost of all refits.
    change: Option<f64>,
    cost: f64,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub simulations: Option<usize>,
    /// How many units to refit, the most disturbing first. By default a budget decides.
    pub refits: Option<usize>,
    /// Whether PVSI and the p-value are wanted, or only the shift.
    pub has_prospects: bool,
}

/// The posterior given all the data.
pub struct Integration<'a> {
    whole: Whole<'a>,
    /// The components' means, standard deviations and slopes, and the gauge's features.
    pub components: Vec<[f64; 3]>,
    pub features: Vec<f64>,
    /// Of the quantities.
    pub covariance: Small,
    pub roughness: Roughness,
}

/// Each node's weight, and its components' means and standard deviations before any link.
pub type Marginals = Vec<(f64, Vec<(f64, f64)>)>;

impl<'a> Integration<'a> {
    /// `None` if the integration fails.
    pub fn new(problem: &'a Problem<'a>) -> Result<Option<Self>> {
        let Some(whole) = Whole::new(problem)? else { return Ok(None) };
        let parts =
            whole.weights.iter().zip(&whole.nodes).map(|(weight, node)| (*weight, &node.followed.moments));
        let moments = Moments::mixed(parts.clone());
        let components = problem.target.components(&moments);
        let features = features(&problem.target.gauge(&components), parts);
        Ok(Some(Self {
            roughness: Roughness::new(&whole, &features, &components),
            whole,
            components,
            features,
            covariance: moments.covariance,
        }))
    }

    pub fn nodes(&self) -> usize {
        self.whole.nodes.len()
    }

    /// The marginals with all the data, and without these rows if they can be found.
    pub fn marginals(&self, rows: &[usize], settings: Settings) -> Result<(Marginals, Option<Marginals>)> {
        let (whole, problem) = (&self.whole, self.whole.problem);
        let describe = |(weight, moments): (f64, &Moments)| (weight, problem.target.normals(moments));
        let with =
            whole.weights.iter().zip(&whole.nodes).map(|(weight, node)| (*weight, &node.followed.moments));
        let effort = if settings.refits == Some(0) {
            Effort::None
        } else {
            Effort::Probe(self.threshold(1, rows.len() == 1, settings))
        };
        let rest = whole.rest(&Footprint::new(&problem.layout.partition, rows), effort, true)?;
        rest.iter().for_each(|rest| self.record_unrefitted(rest.change, rest.nodes.is_some()));
        Ok((with.map(describe).collect(), rest.map(|rest| rest.mixture.moments().map(describe).collect())))
    }

    fn refit_cost(&self, is_row: bool) -> f64 {
        let (layout, model) = (&self.whole.problem.layout, self.whole.problem.layout.model);
        let is_binary = model.family.is_discrete() && model.responses.iter().all(|&y| y <= 1.0);
        let fits = if !is_row {
            1.0
        } else if is_binary {
            2.0
        } else {
            5.0
        };
        fits * self.nodes() as f64 * node_cost(model, &layout.partition)
    }

    fn budget(&self) -> f64 {
        self.whole.problem.runtime.seconds(Limit::IntegrateRefits)
    }

    /// Records the limit if it alone kept a probe that changed this much from becoming a refit.
    fn record_unrefitted(&self, change: Option<f64>, is_refitted: bool) {
        let is_reached = !is_refitted && change.is_some_and(|change| change > 4.0 * SLIGHT);
        self.whole.problem.runtime.reach_if(Limit::IntegrateRefits, is_reached);
    }

    /// The change by a probe from which the first wave of this many units can afford a refit.
    fn threshold(&self, count: usize, is_row: bool, settings: Settings) -> f64 {
        let cost = |count: usize| count as f64 * self.refit_cost(is_row);
        if settings.refits.is_some() || cost(count) < 0.5 * self.budget() {
            0.0
        } else if cost(FIRST_WAVE) < self.budget() {
            4.0 * SLIGHT
        } else {
            SERIOUS
        }
    }

    /// A report for each unit, or `None` where the posterior without it cannot be found.
    ///
    /// Every unit is refitted if that costs under half the budget. Otherwise units are probed in waves, the
    /// most disturbing first, while the probes change anything and the budget lasts. Large changes stretch it.
    pub fn reports(&self, units: &Units, settings: Settings) -> Result<Vec<Option<Report>>> {
        let (problem, count) = (self.whole.problem, units.count());
        let footprint = |unit: usize| Footprint::new(&problem.layout.partition, units.rows(unit));
        problem.runtime.reserve(5 * count * self.components.len())?;
        let sizes = problem.runtime.map(0..count, |unit| Ok(self.whole.disturbance(&footprint(unit))))?;
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&a, &b| {
            (sizes[b].shift + sizes[b].leverage).total_cmp(&(sizes[a].shift + sizes[a].leverage))
        });
        let (allowed, is_row) =
            (settings.refits.unwrap_or(count).min(count), (0..count).all(|unit| units.rows(unit).len() == 1));
        let threshold = self.threshold(allowed, is_row, settings);
        let mut effort =
            if problem.layout.model.family.is_linear() { Effort::Lattice } else { Effort::Probe(threshold) };
        let (mut reports, mut done, mut spent, mut unseen) = (vec![None; count], 0, 0.0, 0.0);
        while done < count {
            let end = match effort {
                _ if done >= allowed => count,
                Effort::Probe(threshold) if threshold > 0.0 => allowed.min(FIRST_WAVE.max(done * 3 / 2)),
                _ => allowed,
            };
            let effort_now = if done >= allowed { Effort::None } else { effort };
            let wave = problem.runtime.map(&order[done..end], |&unit| {
                self.report(&footprint(unit), &sizes[unit], (effort_now, unseen), settings)
            })?;
            if done == 0 {
                wave.iter()
                    .flatten()
                    .for_each(|report| self.record_unrefitted(report.change, report.is_refitted));
            }
            let changes: Vec<f64> = wave.iter().flatten().filter_map(|report| report.change).collect();
            spent += wave.iter().flatten().map(|report| report.cost).sum::<f64>();
            let latest = &changes[changes.len() / 2..];
            unseen = (dot(latest, latest) / latest.len().max(1) as f64).sqrt().min(1.0);
            let is_spent = spent > self.budget() * (0.2 * unseen / SLIGHT).clamp(1.0, 10.0);
            problem.runtime.reach_if(Limit::IntegrateRefits, is_spent && unseen >= SLIGHT && end < allowed);
            effort = if unseen < SLIGHT || is_spent { Effort::Lattice } else { Effort::Probe(2.0 * SERIOUS) };
            order[done..end].iter().zip(wave).for_each(|(&unit, report)| reports[unit] = report);
            done = end;
        }
        Ok(reports)
    }

    /// `unseen` is the change that a probe is expected to make, if there is none.
    fn report(
        &self,
        unit: &Footprint,
        size: &Disturbance,
        (effort, unseen): (Effort, f64),
        settings: Settings,
    ) -> Result<Option<Report>> {
        let (whole, target) = (&self.whole, self.whole.problem.target);
        let Some(rest) = whole.rest(unit, effort, target.needs_covariance())? else { return Ok(None) };
        let components = target.components(&Moments::mixed(rest.mixture.moments()));
        let gauge = target.gauge(&components);
        let before = features(&gauge, rest.mixture.moments());
        let case = Case { whole, rest: &rest, gauge: &gauge, before: &before, after: &self.features };
        let found = match unit.rows {
            _ if !settings.has_prospects => Prospect::default(),
            [row] => row::prospect(&case, *row)?,
            rows => group::prospect(&case, rows, settings.simulations)?,
        };
        let (linear, without) = (case.gain(case.after), components.iter().map(|component| component[0]));
        let rvsi = match target.loss {
            Loss::Means(_) => squared_distance(&components, &self.components),
            _ => linear,
        };
        let (is_refitted, pvsi) = (rest.nodes.is_some(), found.pvsi);
        let frozen = match (is_refitted, rest.change, effort) {
            _ if whole.problem.layout.model.family.is_linear() => 0.0,
            (true, ..) => 0.0,
            (_, Some(change), _) => 0.3 * change.min(1.0),
            (.., Effort::None) => {
                (size.leverage * self.roughness.coefficients).sqrt().min(1.0) + 0.1 * self.roughness.effects
            }
            _ => unseen,
        };
        let shared = self.roughness.error(whole, unit.rows);
        let curved = 0.5 * (rvsi.sqrt() - linear.sqrt()).abs() / (rvsi + pvsi).sqrt().max(1e-300);
        let errors = [shared, frozen, found.misfit, curved];
        let probes =
            f64::from(rest.change.is_some()) * self.refit_cost(unit.rows.len() == 1) / self.nodes() as f64;
        Ok(Some(Report {
            rvsi,
            pvsi,
            p_value: found.p_value,
            rvsi_se: 2.0 * shared.hypot(frozen) * (rvsi * (rvsi + 0.25 * pvsi)).sqrt(),
            pvsi_se: found.sampling_error.hypot(2.0 * pvsi * dot(&errors, &errors).sqrt()),
            is_refitted,
            is_covered: rest.is_covered,
            is_left_to_prior: size.is_left_to_prior,
            without: without.collect(),
            chances: if gauge.cuts.is_some() { before.clone() } else { Vec::new() },
            change: rest.change,
            cost: probes + f64::from(is_refitted) * self.refit_cost(unit.rows.len() == 1),
        }))
    }
}
