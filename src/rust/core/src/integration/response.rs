//! One row's log-likelihood as a function of its linear predictor, with three derivatives.

use super::lanes::{LANES, Lanes};
use crate::glm::family::{Family, Kind};
use crate::glm::link::Link;
use crate::numeric::simd::{dispatch, exp, softplus};
use libm::lgamma;
use std::f64::consts::TAU;

/// The pairs of family and link whose derivatives are written out.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Linear,
    Logistic,
    Poisson,
    NegativeBinomial,
    Gamma,
    Other,
}

/// A family at one value of its auxiliary parameter.
#[derive(Clone, Copy)]
pub struct Response {
    pub family: Family,
    pub auxiliary: f64,
    ln_auxiliary: f64,
    form: Form,
}

/// A log-likelihood near one point. `precision` is minus the second derivative.
#[derive(Clone, Copy, Default)]
pub struct Slopes<T> {
    pub value: T,
    pub first: T,
    pub precision: T,
    pub third: T,
}

/// Runs `$work` with the form as a constant, so that a loop inside it has no branch.
macro_rules! by_form {
    ($response:ident, $fixed:ident => $work:expr) => {
        by_form!($response, $fixed, $work, Linear Logistic Poisson NegativeBinomial Gamma Other)
    };
    ($response:ident, $fixed:ident, $work:expr, $($form:ident)*) => {
        match $response.form {
            $(Form::$form => {
                let $fixed = Response { form: Form::$form, ..$response };
                $work
            })*
        }
    };
}

impl Response {
    pub fn new(family: Family, auxiliary: f64) -> Self {
        let form = match (family.kind, family.link) {
            (Kind::Gaussian, Link::Identity) => Form::Linear,
            (Kind::Binomial, Link::Logit) => Form::Logistic,
            (Kind::Poisson, Link::Log) => Form::Poisson,
            (Kind::NegativeBinomial, Link::Log) => Form::NegativeBinomial,
            (Kind::Gamma, Link::Log) => Form::Gamma,
            _ => Form::Other,
        };
        Self { family, auxiliary, ln_auxiliary: auxiliary.ln(), form }
    }

    #[inline(always)]
    pub fn is_linear(self) -> bool {
        self.form == Form::Linear
    }

    /// Whether the loops over this family vectorise.
    #[inline(always)]
    pub fn is_quick(self) -> bool {
        self.form != Form::Other
    }

    /// What `value` lacks of the log density. It does not depend on the linear predictor.
    pub fn constant(self, y: f64, weight: f64) -> f64 {
        let base = match (self.form, self.family.kind) {
            (_, Kind::Gaussian) => 0.5 * (weight / TAU).ln(),
            (_, Kind::Gamma) => -y.ln(),
            (Form::NegativeBinomial, _) => 0.0,
            _ if y == 0.0 => 0.0,
            _ => self.family.ln_base(y, weight),
        };
        base + self.auxiliary_part(y, weight)
    }

    /// The part of `constant` that depends on the auxiliary parameter.
    #[inline(always)]
    pub fn auxiliary_part(self, y: f64, weight: f64) -> f64 {
        let size = weight * self.auxiliary;
        match self.form {
            Form::Linear => -self.ln_auxiliary,
            Form::NegativeBinomial if y == 0.0 => 0.0,
            Form::NegativeBinomial if y > 1e9 => (size - 1.0) * y.ln() - lgamma(size),
            Form::NegativeBinomial => lgamma(y + size) - lgamma(size) - lgamma(y + 1.0),
            Form::Gamma => size * (size * y).ln() - lgamma(size),
            _ => 0.0,
        }
    }

    /// How far the linear predictor can move before the log-likelihood's curvature changes much.
    #[inline(always)]
    pub fn length_scale(self, eta: f64) -> f64 {
        match (self.form, self.family.kind, self.family.link) {
            (Form::Linear, ..) => f64::INFINITY,
            (Form::Other, Kind::Binomial, Link::Log) => (eta.abs() / 1.5).min(1.0),
            (Form::Other, Kind::Binomial, Link::Identity) => eta.abs().min((1.0 - eta).abs()) / 1.5,
            (Form::Other, _, link) => 1.0 / link.curvature(eta),
            _ => 1.0,
        }
    }

    #[inline(always)]
    fn value(self, y: f64, weight: f64, eta: f64) -> f64 {
        if self.is_quick() { self.slopes(y, weight, eta).value } else { self.other_value(y, weight, eta) }
    }

    #[inline(always)]
    pub fn slopes(self, y: f64, weight: f64, eta: f64) -> Slopes<f64> {
        let size = weight * self.auxiliary;
        let (value, first, precision, third) = match self.form {
            Form::Linear => {
                let precision = weight / (self.auxiliary * self.auxiliary);
                (-0.5 * precision * (y - eta) * (y - eta), precision * (y - eta), precision, 0.0)
            }
            Form::Logistic => odds(y, weight - y, eta),
            Form::NegativeBinomial => odds(y, size, eta - self.ln_auxiliary),
            Form::Poisson => {
                let mean = weight * exp(eta);
                (y * eta - mean, y - mean, mean, -mean)
            }
            Form::Gamma => {
                let ratio = size * y * exp(-eta);
                (-size * eta - ratio, ratio - size, ratio, ratio)
            }
            Form::Other => self.other_slopes(y, weight, eta),
        };
        Slopes { value, first, precision, third }
    }

    #[inline(never)]
    fn other_value(self, y: f64, weight: f64, eta: f64) -> f64 {
        match self.family.allows(eta) {
            true => self.family.ln_kernel(y, weight, eta, self.auxiliary),
            false => f64::NEG_INFINITY,
        }
    }

    /// Differences of the score. The precision is kept positive, so that Newton's method ascends.
    #[inline(never)]
    fn other_slopes(self, y: f64, weight: f64, eta: f64) -> (f64, f64, f64, f64) {
        let step = 1e-3 * self.length_scale(eta);
        let [(below, _), (first, information), (above, _)] =
            [eta - step, eta, eta + step].map(|at| self.family.scoring(y, weight, at, self.auxiliary));
        let precision = (0.5 * (below - above) / step).max(1e-3 * information);
        (self.other_value(y, weight, eta), first, precision, (below + above - 2.0 * first) / (step * step))
    }

    /// Replaces each linear predictor by its log-likelihood plus the exponent of a normal density.
    #[inline(never)]
    pub fn weigh(self, y: &[f64], weights: &[f64], means: &[f64], precisions: &[f64], eta: &mut [f64]) {
        dispatch(
            #[inline(always)]
            || {
                let count = eta.len();
                let (y, weights, means, precisions) =
                    (&y[..count], &weights[..count], &means[..count], &precisions[..count]);
                by_form!(self, fixed => for i in 0..count {
                    let gap = eta[i] - means[i];
                    eta[i] = fixed.value(y[i], weights[i], eta[i]) - 0.5 * precisions[i] * gap * gap;
                });
            },
        );
    }

    #[inline(always)]
    pub fn lane_slopes(self, y: Lanes, weight: f64, eta: Lanes) -> Slopes<Lanes> {
        let mut out = Slopes::<Lanes>::default();
        by_form!(self, fixed => for lane in 0..LANES {
            let at = fixed.slopes(y.0[lane], weight, eta.0[lane]);
            (out.value.0[lane], out.first.0[lane]) = (at.value, at.first);
            (out.precision.0[lane], out.third.0[lane]) = (at.precision, at.third);
        });
        out
    }

    /// The score and the Fisher information.
    pub fn scoring(self, y: f64, weight: f64, eta: f64) -> (f64, f64) {
        self.family.scoring(y, weight, eta, self.auxiliary)
    }
}

/// The derivatives of `ups ln p + downs ln(1 − p)` by the log odds of p.
#[inline(always)]
fn odds(ups: f64, downs: f64, ln_odds: f64) -> (f64, f64, f64, f64) {
    let (shared, ratio) = (softplus(-ln_odds.abs()), exp(-ln_odds.abs()));
    let (likelier, is_up) = (1.0 / (1.0 + ratio), ln_odds > 0.0);
    let (p, q) = if is_up { (likelier, ratio * likelier) } else { (ratio * likelier, likelier) };
    let value = -(ups + downs) * shared - ln_odds.abs() * if is_up { downs } else { ups };
    let precision = (ups + downs) * p * q;
    (value, ups * q - downs * p, precision, precision * (p - q))
}
