//! Responses simulated for a group from the posterior given the rest, and what each would gain.
//!
//! They come in rounds. Each round thins the nodes afresh (Fearnhead and Clifford 2003), so that its
//! cost does not grow with the lattice and the error of thinning averages out.

use super::case::Case;
use super::cavity::{Cavity, features};
use super::controls::{CONTROLS, gain, sources};
use super::lanes::{LANES, Lanes};
use super::quantile::quantile;
use super::tilt::HUGE_COUNT;
use super::update::{Belief, Update};
use super::widening::Widening;
use crate::glm::family::Kind;
use crate::glm::link::Link;
use crate::numeric::simd::{add_scaled, dispatch, dot, exp};
use crate::numeric::small::Small;
use crate::runtime::Stream;
use rand::RngExt;
use rand_distr::StandardNormal;
use statrs::function::erf::erfc_inv;

pub const ROUND: usize = 64;
/// A direction is left out if the group's information in it is under this share of the rest's.
const NEGLIGIBLE: f64 = 0.006;
/// The steps of a Kronecker sequence in two dimensions: powers of the plastic number.
const KRONECKER: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

/// A node as a source of scenarios.
pub struct Source<'a> {
    belief: Belief<'a>,
    /// Its posterior probability given the rest, and the chance that it is drawn.
    pub weight: f64,
    pub chance: f64,
    /// The predictors' covariance with the quantities in the gauge's metric.
    cross: Small,
    /// See `controls`. A linear model's is the same for every scenario.
    gain: Small,
    /// The first-order shift from each normal score, and its mean square.
    pub shifts: Small,
    pub expected: f64,
}

impl<'a> Source<'a> {
    pub fn new(case: &Case, weights: &[f64], cavity: &'a Cavity, weight: f64, chance: f64) -> Self {
        dispatch(
            #[inline(always)]
            || {
                let response = cavity.response;
                let information = |j: usize, sds: f64| {
                    let eta = cavity.eta[j] + sds * dot(cavity.root.row(j), cavity.root.row(j)).sqrt();
                    response.scoring(0.0, weights[j], plausible(cavity, j, eta, weights[j])).1
                };
                let central: Vec<f64> = (0..weights.len()).map(|j| information(j, 0.0)).collect();
                let root = if response.is_linear() {
                    cavity.root.clone()
                } else {
                    let most = |j: usize| central[j].max(information(j, 1.0)).max(information(j, -1.0));
                    cavity.root.clone().reduced(
                        &(0..weights.len()).map(most).collect::<Vec<_>>(),
                        NEGLIGIBLE,
                        2,
                    )
                };
                let cross = cavity.cross.times_rows(&case.gauge.metric);
                let gain = gain(&root, &central, &cross);
                let shifts = sources(&root, &central, &gain);
                let expected = dot(&shifts.values, &shifts.values);
                Self { belief: Belief { cavity, root }, weight, chance, cross, gain, shifts, expected }
            },
        )
    }

    pub fn rank(&self) -> usize {
        self.belief.root.columns
    }
}

/// The linear predictor, kept where the likelihood exists and can be computed.
#[inline(always)]
fn plausible(cavity: &Cavity, row: usize, eta: f64, weight: f64) -> f64 {
    let family = cavity.response.family;
    if !family.allows(eta) {
        cavity.eta[row]
    } else if (family.kind, family.link) == (Kind::Poisson, Link::Log) && eta > 10.0 {
        eta.min((100.0 * HUGE_COUNT / weight).ln())
    } else {
        eta
    }
}

pub struct Scenario {
    pub weight: f64,
    pub gain: f64,
    pub is_beyond: bool,
    /// The share of its posterior that is at nodes whose update did not converge.
    pub unconverged: f64,
    /// Each has a mean of zero once it is weighted.
    pub controls: [f64; CONTROLS - 1],
}

pub struct Simulation<'a> {
    pub case: &'a Case<'a>,
    pub sources: &'a [Source<'a>],
    pub widening: Widening,
    /// The rank of the source for which the widening was made.
    pub rank: usize,
    pub weights: &'a [f64],
    /// The observed responses, and linear predictors that they make likely.
    pub observed: (&'a [f64], &'a [f64]),
    /// A node is kept for certain if its chance is over this.
    pub threshold: f64,
    /// Whether the sources are the whole posterior given the rest.
    pub is_whole: bool,
    pub stream: Stream,
    pub point: [f64; 2],
}

impl Simulation<'_> {
    /// Adds a round of scenarios, and returns how far the observed responses moved the features.
    pub fn round(&mut self, scenarios: &mut Vec<Scenario>) -> Vec<f64> {
        let (gauge, mut kept, mut place) = (self.case.gauge, Vec::new(), self.stream.random::<f64>());
        for source in self.sources {
            let inclusion = (source.chance / self.threshold).min(1.0);
            place += inclusion;
            if place >= 1.0 {
                place -= 1.0;
                kept.push((source, source.weight / inclusion, source.chance / inclusion));
            }
        }
        let (mass, chances) = kept.iter().fold((0.0, 0.0), |(a, b), entry| (a + entry.1, b + entry.2));
        let before = match self.is_whole {
            true => {
                features(gauge, kept.iter().map(|entry| (entry.1 / mass, &entry.0.belief.cavity.moments)))
            }
            false => self.case.before.to_vec(),
        };
        let priors: Vec<(&Source, f64)> = kept.iter().map(|entry| (entry.0, entry.1.ln())).collect();
        let mean_expected: f64 = self.sources.iter().map(|source| source.weight * source.expected).sum();

        let mut update = Update::default();
        update.responses = self.observed.0.iter().map(|&y| Lanes::all(y)).collect();
        update.eta = self.observed.1.iter().map(|&eta| Lanes::all(eta)).collect();
        let mut observed = self.weigh(&priors, &mut update).swap_remove(0).0;
        let bar = gauge.gain(&before, &observed);
        for _ in 0..ROUND / LANES {
            let drawn: [_; LANES] = std::array::from_fn(|lane| {
                self.point = [0, 1].map(|a| (self.point[a] + KRONECKER[a]).fract());
                let mut left = self.point[0] * chances;
                let is_reached = |entry: &&(&Source, f64, f64)| {
                    left -= entry.2;
                    left < 0.0
                };
                let &(source, weight, chance) = kept.iter().find(is_reached).unwrap_or(&kept[0]);
                let (widened, [noise, predictors]) = self.draw(source, lane, &mut update);
                let weight = widened * weight * chances / chance / if self.is_whole { mass } else { 1.0 };
                (weight, [noise, predictors, source.expected - mean_expected])
            });
            let found = drawn.into_iter().zip(self.weigh(&priors, &mut update));
            for (lane, ((weight, controls), (after, unconverged))) in found.enumerate() {
                // The observed responses tie with themselves, from whichever start they are reached.
                let is_tie =
                    update.responses.iter().zip(self.observed.0).all(|(y, observed)| y.0[lane] == *observed);
                let gain = gauge.gain(&before, &after);
                scenarios.push(Scenario {
                    weight,
                    gain,
                    is_beyond: is_tie || gain >= bar * (1.0 - self.slack()),
                    unconverged,
                    controls,
                });
            }
        }
        add_scaled(&mut observed, -1.0, &before);
        observed
    }

    /// Counts can also tie by changing places between rows that are alike.
    fn slack(&self) -> f64 {
        if self.sources[0].belief.cavity.response.family.is_discrete() { 1e-3 } else { 0.0 }
    }

    /// Simulates one lane's responses, and returns their weight and two controls.
    fn draw(&mut self, source: &Source, lane: usize, update: &mut Update) -> (f64, [f64; 2]) {
        dispatch(
            #[inline(always)]
            || {
                let (Belief { cavity, root }, count) = (&source.belief, self.weights.len());
                let mut normal = || self.stream.sample::<f64, _>(StandardNormal);
                let mut scores: Vec<f64> = (0..self.rank + count).map(|_| normal()).collect();
                scores[0] =
                    std::f64::consts::SQRT_2 * erfc_inv(2.0 * self.point[1].clamp(1e-12, 1.0 - 1e-12));
                let weight = self.widening.widen(lane, &mut scores);
                let z: Vec<f64> =
                    (0..root.columns).map(|a| if a < self.rank { scores[a] } else { normal() }).collect();
                let (mut pulls, mut information, mut noise) =
                    (root.times(&z), vec![0.0; count], vec![0.0; count]);
                for (j, &prior_weight) in self.weights.iter().enumerate() {
                    let eta = plausible(cavity, j, cavity.eta[j] + pulls[j], prior_weight);
                    let is_falling = cavity.response.family.link == Link::Inverse;
                    let score = scores[self.rank + j] * if is_falling { -1.0 } else { 1.0 };
                    let y = quantile(cavity.response, prior_weight, eta, score);
                    (update.responses[j].0[lane], update.eta[j].0[lane]) = (y, eta);
                    (noise[j], information[j]) = cavity.response.scoring(y, prior_weight, eta);
                    pulls[j] *= information[j];
                }
                if !self.is_whole {
                    return (weight, [0.0; 2]);
                }
                let own = (!cavity.response.is_linear()).then(|| gain(root, &information, &source.cross));
                let gain = own.as_ref().unwrap_or(&source.gain);
                let (by_noise, by_pulls, central) =
                    (gain.combine(&noise), gain.combine(&pulls), source.shifts.combine(&z));
                let variance: f64 = (0..count).map(|j| information[j] * dot(gain.row(j), gain.row(j))).sum();
                let of_z = &source.shifts.values[..z.len() * source.shifts.columns];
                let noise = dot(&by_noise, &by_noise) + 2.0 * dot(&by_noise, &by_pulls) - variance;
                (weight, [noise, dot(&central, &central) - dot(of_z, of_z)])
            },
        )
    }

    /// The features of the posterior given each lane's responses, from nodes with these log weights,
    /// and the share of it that is unconverged.
    fn weigh(&self, priors: &[(&Source, f64)], update: &mut Update) -> Vec<(Vec<f64>, f64)> {
        let (gauge, order) = (self.case.gauge, self.case.gauge.metric.columns);
        let has_auxiliary = self.case.whole.problem.hyperprior.prior.auxiliary_median.is_some();
        dispatch(
            #[inline(always)]
            || {
                let (mut means, mut found) =
                    (vec![Lanes::ZERO; priors.len() * order], Vec::with_capacity(priors.len()));
                let mut top = Lanes::all(f64::MIN);
                for (&(source, ln_prior), means) in priors.iter().zip(means.chunks_mut(order)) {
                    let (mut ln_weight, variance) =
                        update.run(&source.belief, self.weights, gauge.cuts.is_some(), means);
                    let response = source.belief.cavity.response;
                    for (y, &weight) in update.responses.iter().zip(self.weights).filter(|_| has_auxiliary) {
                        ln_weight += match response.is_linear() {
                            true => Lanes::all(response.auxiliary_part(0.0, weight)),
                            false => y.map(|y| response.auxiliary_part(y, weight)),
                        };
                    }
                    top = top.larger(ln_weight + ln_prior);
                    found.push((ln_weight + ln_prior, variance, update.last_step));
                }
                let (mut total, mut sums) = (Lanes::ZERO, vec![Lanes::ZERO; gauge.features()]);
                let mut unconverged = Lanes::ZERO;
                for ((&(ln_weight, variance, last_step), means), (source, _)) in
                    found.iter().zip(means.chunks(order)).zip(priors)
                {
                    let weight = Lanes::from_fn(
                        #[inline(always)]
                        |lane| exp(ln_weight.0[lane] - top.0[lane]),
                    );
                    total += weight;
                    unconverged += weight * last_step.map(|size| f64::from(size >= 1.0));
                    if gauge.cuts.is_none() {
                        sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum += weight * *mean);
                        continue;
                    }
                    for lane in 0..LANES {
                        let (mut chances, mean) = ([0.0; 3], [means[0].0[lane], means[1].0[lane]]);
                        gauge.add(
                            &mut chances,
                            weight.0[lane],
                            &source.belief.cavity.moments,
                            &mean,
                            variance.0[lane],
                        );
                        sums.iter_mut().zip(chances).for_each(|(sum, chance)| sum.0[lane] += chance);
                    }
                }
                let features = |lane: usize| sums.iter().map(|sum| sum.0[lane] / total.0[lane]).collect();
                (0..LANES).map(|lane| (features(lane), unconverged.0[lane] / total.0[lane])).collect()
            },
        )
    }
}
