//! How a unit's data would update the classes.

use super::classes::{Cuts, Probabilities};
use crate::distribution::beta::ln_beta;
use crate::distribution::student::Tail;
use crate::numeric::quadrature::{Integral, adaptive};
use crate::numeric::simd::softplus;

/// How far the quadratures extend, in normal standard deviations.
pub(super) const SPAN: f64 = 7.0;
pub(super) const TOLERANCE: f64 = 1e-7;

pub struct Experiment<'a> {
    pub(super) cuts: Cuts,
    pub(super) df: f64,
    pub(super) after: &'a Tail,
    pub(super) before: Probabilities,
    /// Between the combination and the shift that the unit gives it.
    pub(super) correlation: f64,
    /// √(1 − correlation²), kept apart because it can be tiny.
    pub(super) slack: f64,
}

/// The t variate at a point of the scale on which it is nearly standard normal.
pub(super) fn from_normal_scale(x: f64, df: f64) -> f64 {
    let u = x * x / df;
    if u < 1e-3 {
        x * (1.0 + u * (0.25 + u * (5.0 / 96.0 + u / 128.0)))
    } else {
        (df * u.min(600.0).exp_m1()).sqrt().copysign(x)
    }
}

pub(super) fn to_normal_scale(t: f64, df: f64) -> f64 {
    if df.is_infinite() { t } else { (df * (t * t / df).ln_1p().min(600.0)).sqrt().copysign(t) }
}

impl<'a> Experiment<'a> {
    /// See [`super::measures`] for the arguments.
    pub fn new(cuts: Cuts, df: f64, after: &'a Tail, resolved: f64, remaining: f64) -> Self {
        let total = resolved + remaining;
        let (correlation, slack) = ((resolved / total).sqrt(), (remaining / total).sqrt());
        Self { cuts, df, after, before: cuts.probabilities_at(df), correlation, slack }
    }

    /// The factor that restandardises the cuts once the unit is seen.
    #[inline]
    pub(super) fn sharpening(&self, t: f64, share: f64) -> f64 {
        if self.df.is_infinite() {
            return 1.0 / self.slack;
        }
        (self.after.df() * share / (self.df + t * t)).sqrt() / self.slack
    }

    #[inline]
    pub(super) fn updated(&self, t: f64, share: f64) -> Cuts {
        let sharpening = self.sharpening(t, share);
        self.cuts.map(|cut| (cut - self.correlation * t) * sharpening)
    }

    #[inline]
    pub(super) fn probabilities(&self, cuts: Cuts) -> Probabilities {
        cuts.probabilities(|t| self.after.ln_beyond(t))
    }

    pub(super) fn ln_divergence(&self, cuts: Cuts) -> f64 {
        self.before.ln_divergence(&self.probabilities(cuts))
    }

    /// The centre and scale of `t` if the combination truly lay at `cut`. When a class is all
    /// but ruled out, the expected divergence comes from there, far out in the tail.
    pub(super) fn given_truth_at(&self, cut: f64) -> (f64, f64) {
        let inflation = if self.df.is_infinite() { 1.0 } else { (self.df + cut * cut) / (self.df + 1.0) };
        (self.correlation * cut, self.slack * inflation.sqrt())
    }

    /// The cut, and values beyond it where the combination may lie if the far class is true.
    pub(super) fn truths_beyond(&self, cut: f64) -> [f64; 4] {
        let x = to_normal_scale(cut, self.df);
        [0.0, 3.0, 16.0, SPAN * SPAN]
            .map(|drop| from_normal_scale((x * x + drop).sqrt().copysign(x), self.df))
    }

    /// Points on the normal scale around which the divergence changes quickly or gathers mass.
    pub(super) fn landmarks(&self) -> Vec<f64> {
        const SPREAD: [f64; 5] = [-SPAN, -2.5, 0.0, 2.5, SPAN];
        let mut points = SPREAD.to_vec();
        for &cut in self.cuts.points() {
            let (centre, scale) = self.given_truth_at(cut);
            points.extend(
                SPREAD
                    .map(|x| to_normal_scale(centre + scale * from_normal_scale(x, self.df + 1.0), self.df)),
            );
            for truth in &self.truths_beyond(cut)[1..] {
                let (centre, scale) = self.given_truth_at(*truth);
                points.push(to_normal_scale(
                    centre + (scale * from_normal_scale(2.5, self.df + 1.0)).copysign(cut),
                    self.df,
                ));
            }
        }
        let span = points.iter().fold((0.0_f64, 0.0_f64), |(low, high), &x| (low.min(x), high.max(x)));
        for &cut in self.cuts.points() {
            let crossing = cut / self.correlation;
            let scale = 1.0 / (self.correlation * self.sharpening(crossing, 1.0));
            let around = SPREAD.map(|x| to_normal_scale(crossing + scale * x, self.df));
            points.extend(around.into_iter().filter(|x| (span.0..span.1).contains(x)));
        }
        points
    }

    /// Integrates `given(share, ln_density)`, which must apply the density itself, over the share.
    pub(super) fn over_share(&self, observed: Option<f64>, given: impl Fn(f64, f64) -> Integral) -> Integral {
        let (extra, rest) = (0.5 * (self.after.df() - self.df - 1.0), 0.5 * (self.df + 1.0));
        if self.df.is_infinite() || extra < 0.25 {
            return given(1.0, 0.0);
        }
        // The variable is the log odds against the share, whose density is log-concave.
        let (mode, spread) = ((extra / rest).ln(), (1.0 / extra + 1.0 / rest).sqrt());
        let mut centres = vec![mode];
        let tilted = self.cuts.points().iter().map(|&cut| {
            let (centre, scale) = self.given_truth_at(cut);
            mode + ((self.df + cut * cut) / (self.df + centre * centre + scale * scale)).ln()
        });
        for centre in tilted.chain(observed.map(|share| (1.0 / share - 1.0).ln())) {
            if centres.iter().all(|known| (centre - known).abs() > spread) {
                centres.push(centre);
            }
        }
        let offsets =
            [-SPAN * spread - 20.0 / extra, -3.0 * spread, 0.0, 3.0 * spread, SPAN * spread + 20.0 / rest];
        let mut breaks: Vec<f64> =
            centres.iter().flat_map(|centre| offsets.map(|offset| centre + offset)).collect();
        breaks.extend(observed.map(|share| (1.0 / share - 1.0).ln()));
        let ln_constant = ln_beta(extra, rest);
        let mut doubtful = 0.0_f64;
        let integrand = |odds: f64| {
            let inner = given(
                1.0 / (1.0 + odds.exp()),
                -extra * softplus(-odds) - rest * softplus(odds) - ln_constant,
            );
            if !inner.converged {
                doubtful = doubtful.max(inner.value);
            }
            inner.value
        };
        let outer = adaptive(integrand, breaks, TOLERANCE);
        Integral { converged: outer.converged && doubtful * spread <= 1e-3 * outer.value, ..outer }
    }
}
