//! A Gaussian belief about one linear predictor, updated exactly by one response.

use super::response::Response;
use crate::glm::family::Kind;
use crate::glm::link::Link;
use crate::numeric::quadrature::hermite_rule;
use crate::numeric::simd::exponentiate;
use std::f64::consts::TAU;
use std::sync::LazyLock;

#[derive(Clone, Copy, Default)]
pub struct Normal {
    pub mean: f64,
    pub variance: f64,
}

/// Anything jointly Gaussian with the predictor, with covariance b, has its mean raised by
/// `b * pull` and its variance lowered by `b * b * stiffness`.
#[derive(Clone, Copy)]
pub struct Tilted {
    /// The log predictive density, less `Response::constant`.
    pub ln_mass: f64,
    pub pull: f64,
    pub stiffness: f64,
    pub after: Normal,
}

impl Tilted {
    #[inline(always)]
    pub fn new(before: Normal, ln_mass: f64, after: Normal) -> Self {
        let precision = 1.0 / before.variance;
        let stiffness = (1.0 - after.variance * precision) * precision;
        Self { ln_mass, pull: (after.mean - before.mean) * precision, stiffness, after }
    }

    /// Whether a rule placed at `near` was close enough to be trusted.
    #[inline(always)]
    pub fn is_near(&self, near: Normal) -> bool {
        (self.after.mean - near.mean).powi(2) < 0.25 * near.variance
            && (0.7 * near.variance..1.3 * near.variance).contains(&self.after.variance)
    }
}

const HERMITE: [&[(f64, f64)]; 2] = [&hermite_rule::<6>(), &hermite_rule::<8>()];
/// Wider beliefs take the trapezoid rule, over this many standard deviations on each side.
const SPAN: f64 = 6.0;
const MOST_POINTS: usize = 256;
const MOST_ROUNDS: usize = 40;
/// A belief this narrow, in squared length scales of the response, sees only a quadratic.
pub const POINTLIKE: f64 = 1e-8;
/// Past this a Poisson likelihood loses its digits, and is Gaussian in the log of the mean.
pub const HUGE_COUNT: f64 = 1e8;

/// The rule for a belief whose standard deviation is this many length scales of the response.
#[inline(always)]
pub fn grade(spread: f64) -> usize {
    if spread < 0.8 {
        usize::from(spread > 0.35)
    } else {
        ((2.0 * spread) as usize).clamp(1, MOST_POINTS / 8 - 1) + 1
    }
}

/// Points, and the logs of their weights in an integral that is divided by √(2π).
pub fn rule(grade: usize) -> &'static [(f64, f64)] {
    static RULES: LazyLock<Vec<Vec<(f64, f64)>>> =
        LazyLock::new(|| (0..=MOST_POINTS / 8).map(new_rule).collect());
    &RULES[grade]
}

fn new_rule(grade: usize) -> Vec<(f64, f64)> {
    if let Some(rule) = HERMITE.get(grade) {
        return rule.iter().map(|&(x, weight)| (x, weight.ln() + 0.5 * x * x)).collect();
    }
    let step = 2.0 * SPAN / (8 * grade) as f64;
    let ln_weight = (step / TAU.sqrt()).ln();
    (0..8 * grade).map(|index| ((index as f64 + 0.5) * step - SPAN, ln_weight)).collect()
}

#[derive(Clone, Copy)]
pub struct Observation {
    pub response: Response,
    pub y: f64,
    pub weight: f64,
}

impl Observation {
    /// `guess` is roughly the answer, or if its variance is zero only a place to look for it.
    /// The mass is NaN if no rule could be placed over it.
    pub fn tilt(self, before: Normal, guess: Normal) -> Tilted {
        let Self { response, y, weight } = self;
        let length_scale = response.length_scale(before.mean);
        if before.variance <= POINTLIKE * length_scale * length_scale {
            let at = response.slopes(y, weight, before.mean);
            return quadratic(before, at.value, at.first, at.precision);
        }
        let mut near = if guess.variance > 0.0 { guess } else { self.mode(before, guess.mean) };
        for round in 0..MOST_ROUNDS {
            let (ln_mass, after) = self.moments(before, near);
            let tilted = Tilted::new(before, ln_mass, after);
            let is_close = (after.mean - near.mean).powi(2) < 2.0 * near.variance
                && after.variance > 0.3 * near.variance;
            // A skewed density can keep the rule moving to and fro, though it covers the mass each time.
            if tilted.is_near(near) || (is_close && round >= 12) {
                return tilted;
            }
            near = if round == 0 && guess.variance > 0.0 && !is_close {
                self.mode(before, guess.mean)
            } else {
                Normal { variance: after.variance.max(0.1 * near.variance), ..after }
            };
        }
        Tilted::new(before, f64::NAN, near)
    }

    /// The tilt with the whole log density, for a count too large for `tilt`.
    pub fn tilt_if_huge(self, before: Normal) -> Option<Tilted> {
        let family = self.response.family;
        (self.y > HUGE_COUNT && (family.kind, family.link) == (Kind::Poisson, Link::Log)).then(|| {
            let (gap, variance) = ((self.y / self.weight).ln() - before.mean, before.variance + 1.0 / self.y);
            let pull = gap / variance;
            Tilted {
                ln_mass: -0.5 * (gap * pull + (TAU * variance).ln()) - self.y.ln(),
                pull,
                stiffness: 1.0 / variance,
                after: Normal { mean: before.mean + before.variance * pull, variance: 1.0 / self.y },
            }
        })
    }

    /// Newton's method, with steps that grow only while they keep their direction.
    #[inline(never)]
    fn mode(self, before: Normal, start: f64) -> Normal {
        let Self { response, y, weight } = self;
        let (mut eta, mut low, mut high, mut variance) = (start, f64::NEG_INFINITY, f64::INFINITY, 0.0);
        for round in 0..200 {
            let at = response.slopes(y, weight, eta);
            variance = 1.0 / (at.precision + 1.0 / before.variance);
            let (step, length_scale) =
                (variance * (at.first - (eta - before.mean) / before.variance), response.length_scale(eta));
            if step * step < 0.5 * variance && step.abs() < 0.3 * length_scale {
                return Normal { mean: eta + step, variance };
            }
            *(if step > 0.0 { &mut low } else { &mut high }) = eta;
            let longest = length_scale * if response.is_quick() { 1.0 + round as f64 } else { 1.0 };
            eta += step.max(-longest).min(longest);
            if !(low < eta && eta < high) {
                eta = 0.5 * (low + high);
            }
        }
        Normal { mean: eta, variance }
    }

    /// The log integral of the likelihood over `before`, and the moments, by a rule placed at `near`.
    fn moments(self, before: Normal, near: Normal) -> (f64, Normal) {
        let sd = near.variance.sqrt();
        let rule = rule(grade(sd / self.response.length_scale(near.mean)));
        let mut masses: Vec<f64> = rule.iter().map(|point| near.mean + sd * point.0).collect();
        let same =
            [self.y, self.weight, before.mean, 1.0 / before.variance].map(|value| vec![value; rule.len()]);
        self.response.weigh(&same[0], &same[1], &same[2], &same[3], &mut masses);
        masses.iter_mut().zip(rule).for_each(|(mass, point)| *mass += point.1);
        let top = exponentiate(&mut masses);
        let moment =
            |power: i32| masses.iter().zip(rule).map(|(mass, point)| mass * point.0.powi(power)).sum::<f64>();
        let (total, first) = (moment(0), moment(1) / moment(0));
        let variance = near.variance * (moment(2) / total - first * first);
        (top + (total * sd / before.variance.sqrt()).ln(), Normal { mean: near.mean + sd * first, variance })
    }
}

/// The update by a log-likelihood that is quadratic about the belief's mean.
#[inline(always)]
pub fn quadratic(before: Normal, value: f64, slope: f64, precision: f64) -> Tilted {
    let shrinkage = 1.0 / (1.0 + precision * before.variance);
    let pull = slope * shrinkage;
    Tilted {
        ln_mass: value + 0.5 * (slope * pull * before.variance + shrinkage.ln()),
        pull,
        stiffness: precision * shrinkage,
        after: Normal { mean: before.mean + before.variance * pull, variance: before.variance * shrinkage },
    }
}
