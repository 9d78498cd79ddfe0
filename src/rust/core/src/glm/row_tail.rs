//! A row's p-value under Laplace: the response's own tails, mixed over a Gaussian linear predictor
//! given the rest.

use super::family::Kind;
use super::working::Working;
use crate::distribution::student;
use crate::numeric::roots::root;

/// Below this sharpness two points average the tails, with an error of order its fourth power.
const BLUNT: f64 = 0.03;
/// A p-value under this may owe its size to a predictor more than five standard deviations out.
const FAR: f64 = 1e-8;

impl Working<'_> {
    /// The predictive probability of a response as far from its mean as the observed one, or
    /// `mirror` times as far on the other side. Given the rest, the linear predictor has this
    /// `centre`, and its variance is `odds` times that of the row's working response.
    pub(super) fn p_value(&self, row: usize, centre: f64, odds: f64, mirror: f64) -> f64 {
        let spread = (odds * self.dispersion / self.weights[row]).sqrt();
        // The grid must resolve both the link and the response's own distribution.
        let sharpness = odds.sqrt().max(spread * self.family.link.curvature(centre));
        let on_grid = |f: &dyn Fn(f64) -> f64, half_width: f64, fineness: f64| {
            let step = (fineness / sharpness.max(1.0)).max(0.02);
            let count = (half_width / step) as i32;
            let nodes = (-count..=count)
                .map(|k| f64::from(k) * step)
                .filter(|x| self.family.allows(centre + spread * x));
            let (total, mass) = nodes.fold((0.0, 0.0), |(total, mass), x| {
                let density = (-0.5 * x * x).exp();
                (total + density * f(centre + spread * x), mass + density)
            });
            total / mass
        };
        let average = |f: &dyn Fn(f64) -> f64| {
            if sharpness < BLUNT {
                0.5 * (f(centre - spread) + f(centre + spread))
            } else {
                on_grid(f, 8.0, 0.9)
            }
        };
        let (response, weight) = (self.responses[row], self.prior_weights[row]);
        let mean = average(&|eta| self.family.expectation(eta, weight));
        let other = mean - mirror * (response - mean);
        let ends = (response.min(other), response.max(other));
        if self.family.kind == Kind::Binomial && weight == 1.0 {
            return if ends.0 > -1e-9 { 1.0 - mean } else { 0.0 }
                + if ends.1 < 1.0 + 1e-9 { mean } else { 0.0 };
        }
        let tails = |eta| self.family.tails(ends, weight, eta, self.auxiliary);
        let near = average(&tails);
        // The normal density underflows past 38.
        if near < FAR && sharpness >= BLUNT { on_grid(&tails, 38.0, 0.25) } else { near.min(1.0) }
    }
}

/// Cross-entropy is not symmetric: this is how far on the other side, relative to `t`, a
/// response is equally influential, recovered from the Gaussian p-value.
pub(super) fn mirror_of(p_value: f64, t: f64) -> f64 {
    let ln_upper = |x: f64| student::ln_upper(x, f64::INFINITY);
    let other = p_value - ln_upper(t.abs()).exp();
    if other <= 1e-9 * p_value {
        return 1e9;
    }
    let gap = |x: f64| other.ln() - ln_upper(x);
    if t == 0.0 || gap(0.0) >= 0.0 {
        0.0
    } else {
        root(gap, (0.0, gap(0.0)), (40.0, gap(40.0)), 1e-9) / t.abs()
    }
}
