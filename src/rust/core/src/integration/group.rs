//! PVSI and the p-value of a group of rows, by importance sampling of its responses.

use super::case::{Case, Prospect};
use super::cavity::{Mixture, features, normalised};
use super::controls::{Controlled, controlled_mean};
use super::lanes::LANES;
use super::rest::heaviest;
use super::scenarios::{ROUND, Scenario, Simulation, Source};
use super::target::Quantity;
use super::widening::Way::{self, Effects, Everything, Gain};
use super::widening::Widening;
use crate::distribution::mixture::upper_tail;
use crate::error::Result;
use crate::numeric::simd::add_scaled;
use crate::runtime::stream;
use rand::RngExt;

/// Scenarios are added until PVSI has this relative standard error.
const PRECISION: f64 = 0.025;
pub const FEWEST_SCENARIOS: usize = 256;
const MOST_SCENARIOS: usize = 4096;
/// Below this a p-value gets scenarios of its own, until it has the second relative error.
const FAR_TAIL: f64 = 0.03;
const TAIL_PRECISION: f64 = 0.2;
/// The nodes in a round. More are needed where the loss rests on the variances themselves.
pub const NODES_KEPT: f64 = 20.0;
const MORE_NODES_KEPT: f64 = 100.0;

const USUAL_WAYS: [Way; LANES] = [
    Effects(1.0),
    Effects(1.0),
    Effects(1.0),
    Effects(1.5),
    Effects(2.2),
    Gain(2.0),
    Gain(3.0),
    Everything(1.0),
];

struct Group<'a> {
    case: &'a Case<'a>,
    rows: &'a [usize],
    weights: Vec<f64>,
    responses: Vec<f64>,
    eta: Vec<f64>,
}

/// `simulations` overrides the rule for stopping.
pub fn prospect(case: &Case, rows: &[usize], simulations: Option<usize>) -> Result<Prospect> {
    let (problem, mixture) = (case.whole.problem, &case.rest.mixture);
    let (model, sites) = (problem.layout.model, &case.whole.nodes[case.whole.heaviest].latent.sites);
    let take = |value: &dyn Fn(usize) -> f64| rows.iter().map(|&row| value(row)).collect();
    let group = Group {
        case,
        rows,
        weights: take(&|row| model.weights[row]),
        responses: take(&|row| model.responses[row]),
        eta: take(&|row| sites[row].centre),
    };
    let sources = group.sources(mixture, &class_chances(case, mixture));
    let is_about_variances = !matches!(problem.target.quantity, Quantity::Coefficients);
    let kept = if is_about_variances { MORE_NODES_KEPT } else { NODES_KEPT };
    let mut simulation = group.simulation(&sources, |_| USUAL_WAYS, kept, true)?;
    let (mut scenarios, mut moved) = (Vec::new(), vec![0.0; case.before.len()]);
    let (fewest, most) = simulations.map_or((FEWEST_SCENARIOS, MOST_SCENARIOS), |count| (count, count));
    let (pvsi, sampling_error) = loop {
        let wanted = fewest.max(scenarios.len() * 3 / 2).min(most);
        while scenarios.len() < wanted {
            problem.runtime.check()?;
            add_scaled(&mut moved, 1.0, &simulation.round(&mut scenarios));
        }
        let (mean, error) = controlled_mean(&scenarios.iter().map(weighted_case).collect::<Vec<_>>());
        if error <= PRECISION * mean || scenarios.len() >= most || !mean.is_finite() {
            break (mean, error);
        }
    };
    let total: f64 = scenarios.iter().map(|scenario| scenario.weight).sum();
    let mut p_value = mass_beyond(&scenarios).0 * scenarios.len() as f64 / total;
    if p_value < FAR_TAIL {
        p_value = group.far_tail(pvsi, simulations)?;
    }
    if p_value.is_nan() || !have_converged(&scenarios) {
        return Ok(Prospect::UNKNOWN);
    }
    // The observed responses are one more scenario, whose true effect is known.
    let mut reached = case.before.to_vec();
    add_scaled(&mut reached, ROUND as f64 / scenarios.len() as f64, &moved);
    let (rough, exact) = (case.gain(&reached).sqrt(), case.gain(case.after).sqrt());
    let misfit = if model.family.is_linear() || case.rest.first.is_some() {
        0.0
    } else {
        (rough - exact).abs() / (exact * exact + pvsi).sqrt()
    };
    Ok(Prospect { pvsi, p_value: p_value.min(1.0), sampling_error, misfit })
}

/// Whether updates that did not converge bear under a hundredth of the expected gain.
fn have_converged(scenarios: &[Scenario]) -> bool {
    scenarios.iter().map(|s| s.weight * s.gain.abs() * (0.01 - s.unconverged)).sum::<f64>() >= 0.0
}

fn weighted_case(scenario: &Scenario) -> Controlled {
    let (weight, [a, b, c]) = (scenario.weight, scenario.controls);
    (weight * scenario.gain, [weight * a, weight * b, weight * c, weight - 1.0])
}

/// The probability of a gain at least as large as that observed, and its standard error.
fn mass_beyond(scenarios: &[Scenario]) -> (f64, f64) {
    let (beyond, count) = (scenarios.iter().filter(|scenario| scenario.is_beyond), scenarios.len() as f64);
    let (sum, squares) =
        beyond.fold((0.0, 0.0), |(sum, squares), s| (sum + s.weight, squares + s.weight * s.weight));
    (sum / count, (squares - sum * sum / count).max(0.0).sqrt() / count)
}

/// The chance of drawing each node: its weight, averaged over the classes so that a rare one is seen.
fn class_chances(case: &Case, mixture: &Mixture) -> Vec<f64> {
    let chance = |(weight, moments)| {
        let own = features(case.gauge, std::iter::once((1.0, moments)));
        let ratios = own.iter().zip(case.before).map(|(own, all)| (own + 1e-300) / (all + 1e-300));
        weight * ratios.sum::<f64>() / own.len() as f64
    };
    if case.gauge.cuts.is_some() { mixture.moments().map(chance).collect() } else { mixture.weights.clone() }
}

impl<'a> Group<'a> {
    /// The nodes that have any chance, in an order that lets thinning stratify them.
    fn sources(&self, mixture: &'a Mixture, chances: &[f64]) -> Vec<Source<'a>> {
        let ln_evidence = self.case.rest.mixture.ln_evidence;
        let likely = mixture.parts.iter().zip(chances).filter(|entry| *entry.1 > 0.01 / chances.len() as f64);
        let mut sources: Vec<Source> = likely
            .map(|(part, &chance)| {
                Source::new(self.case, &self.weights, part, (part.ln_weight - ln_evidence).exp(), chance)
            })
            .collect();
        sources.sort_by(|a, b| a.expected.total_cmp(&b.expected));
        sources
    }

    fn simulation<'b>(
        &'b self,
        sources: &'b [Source<'b>],
        ways: impl Fn(&Source) -> [Way; LANES],
        kept: f64,
        is_whole: bool,
    ) -> Result<Simulation<'b>> {
        let chances: Vec<f64> = sources.iter().map(|source| source.chance).collect();
        let likeliest = &sources[heaviest(&chances)];
        let mut threshold = 1.0 / kept;
        for _ in 0..4 {
            threshold *= chances.iter().map(|chance| (chance / threshold).min(1.0)).sum::<f64>() / kept;
        }
        // The same group gets the same scenarios, whatever else is asked for.
        let mut stream = stream(self.rows.len() as u64, 2 * self.rows[0] + usize::from(is_whole));
        Ok(Simulation {
            case: self.case,
            sources,
            widening: Widening::new(&likeliest.shifts, likeliest.rank(), ways(likeliest))?,
            rank: likeliest.rank(),
            weights: &self.weights,
            observed: (&self.responses, &self.eta),
            threshold: threshold.max(0.2 / kept),
            is_whole,
            point: [stream.random(), stream.random()],
            stream,
        })
    }

    /// Responses as influential as those observed come from nodes like those that the observed favour.
    fn far_tail(&self, pvsi: f64, simulations: Option<usize>) -> Result<f64> {
        let (case, rest) = (self.case, self.case.rest);
        let mixture = rest.first.as_ref().unwrap_or(&rest.mixture);
        let mut chances = normalised(mixture.parts.iter().map(|part| part.ln_weight_with)).0;
        chances
            .iter_mut()
            .zip(&mixture.weights)
            .for_each(|(chance, weight)| *chance = 0.6 * *chance + 0.4 * weight);
        let (sources, observed) = (self.sources(mixture, &chances), case.gain(case.after));
        let ways = |source: &Source| {
            let is_squared = case.gauge.cuts.is_none() && source.expected > 0.0;
            let factor =
                if is_squared { observed / source.expected } else { (observed / pvsi).min(30.0) }.max(3.0);
            let along = [0.25, 0.6, 1.0, 2.0].map(|share| Gain((share * factor).max(1.5)));
            [
                Effects(2.0),
                Effects(4.0),
                along[0],
                along[1],
                along[2],
                along[3],
                Everything(1.5),
                Everything(5.0),
            ]
        };
        let (mut simulation, mut scenarios) =
            (self.simulation(&sources, ways, MORE_NODES_KEPT, false)?, Vec::new());
        loop {
            case.whole.problem.runtime.check()?;
            simulation.round(&mut scenarios);
            let (mass, error) = mass_beyond(&scenarios);
            let is_precise = scenarios.len() >= FEWEST_SCENARIOS && error < TAIL_PRECISION * mass;
            if simulations
                .map_or(is_precise || scenarios.len() >= MOST_SCENARIOS, |count| scenarios.len() >= count)
            {
                if !have_converged(&scenarios) {
                    return Ok(f64::NAN);
                }
                if mass > 0.0 {
                    return Ok(mass.max(self.chance_of_observed()));
                }
                // Nothing reached it: a chi-squared on one degree of freedom has the heaviest normal tail.
                let normal = upper_tail(&[pvsi], f64::INFINITY, observed).value;
                return Ok(normal.min(1.0 / scenarios.len() as f64).max(self.chance_of_observed()));
            }
        }
    }

    /// A count's p-value is at least the probability of the very responses that were observed.
    fn chance_of_observed(&self) -> f64 {
        let whole = self.case.whole;
        let ln_evidence = normalised(whole.nodes.iter().map(|node| node.ln_weight)).1;
        match whole.problem.layout.model.family.is_discrete() {
            true => (ln_evidence - self.case.rest.mixture.ln_evidence).exp(),
            false => 0.0,
        }
    }
}
