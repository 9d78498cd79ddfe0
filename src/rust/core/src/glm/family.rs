//! Response distributions.
//!
//! A prior weight `w` divides the variance of the mean response. For counts the response is
//! therefore the total `w y`: binomial on `w` trials, Poisson with mean `w μ`, or negative
//! binomial with mean `w μ` and size `w θ`. The auxiliary parameter is σ, θ or the gamma shape.

use super::link::Link;
use crate::distribution::beta::{ln_incomplete, ln_rising};
use crate::distribution::student::ln_upper;
use crate::error::{Error, Result};
use crate::numeric::simd::dispatch;
use crate::runtime::Stream;
use libm::lgamma;
use rand::RngExt;
use rand_distr::{Binomial, Distribution, Gamma, Poisson, StandardNormal};
use statrs::function::gamma::{digamma, gamma_lr, gamma_ur};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Gaussian,
    Binomial,
    Poisson,
    NegativeBinomial,
    Gamma,
}

#[derive(Clone, Copy, Debug)]
pub struct Family {
    pub kind: Kind,
    pub link: Link,
}

impl Family {
    pub fn from_names(kind: &str, link: &str) -> Result<Self> {
        let kind = match kind {
            "gaussian" => Kind::Gaussian,
            "binomial" => Kind::Binomial,
            "poisson" => Kind::Poisson,
            "negative_binomial" => Kind::NegativeBinomial,
            "gamma" => Kind::Gamma,
            _ => return Err(Error::Input(format!("the {kind} family is not supported"))),
        };
        Ok(Self { kind, link: Link::from_name(link)? })
    }

    #[inline(always)]
    pub fn is_discrete(self) -> bool {
        matches!(self.kind, Kind::Binomial | Kind::Poisson | Kind::NegativeBinomial)
    }

    /// Compiles `work` apart for the commonest families, so that its loops over draws vectorise.
    /// Mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn specialise(self, work: impl FnOnce(Self)) {
        dispatch(
            #[inline(always)]
            || match (self.kind, self.link) {
                (Kind::Binomial, Link::Logit) => work(Self { kind: Kind::Binomial, link: Link::Logit }),
                (Kind::Poisson, Link::Log) => work(Self { kind: Kind::Poisson, link: Link::Log }),
                _ => work(self),
            },
        );
    }

    /// Whether one step of Fisher scoring is exact.
    pub fn is_linear(self) -> bool {
        (self.kind, self.link) == (Kind::Gaussian, Link::Identity)
    }

    /// Whether the linear predictor gives a mean that the family allows.
    #[inline(always)]
    pub fn allows(self, eta: f64) -> bool {
        match (self.kind, self.link) {
            (Kind::Gaussian, _) => true,
            (Kind::Binomial, Link::Log) => eta < 0.0,
            (Kind::Binomial, Link::Identity) => eta > 0.0 && eta < 1.0,
            (_, Link::Identity | Link::Inverse | Link::Sqrt) => eta > 0.0,
            _ => true,
        }
    }

    /// The mean, moved just inside the family's range if the link lets it out.
    #[inline(always)]
    pub fn mean(self, eta: f64) -> f64 {
        let mean = self.link.mean(eta);
        match self.kind {
            Kind::Gaussian => mean,
            Kind::Binomial => mean.clamp(1e-300, 1.0 - f64::EPSILON),
            _ if self.link == Link::Inverse && eta <= 0.0 => 1e100,
            _ => mean.clamp(1e-100, 1e100),
        }
    }

    /// The expected response: a total for counts.
    pub fn expectation(self, eta: f64, weight: f64) -> f64 {
        if self.is_discrete() { weight * self.mean(eta) } else { self.mean(eta) }
    }

    /// The score and the Fisher information for the linear predictor.
    #[inline(always)]
    pub fn scoring(self, response: f64, weight: f64, eta: f64, auxiliary: f64) -> (f64, f64) {
        let mean = self.mean(eta);
        let variance = match self.kind {
            Kind::Gaussian => auxiliary * auxiliary,
            Kind::Binomial => mean * (1.0 - mean),
            Kind::Poisson => mean,
            Kind::NegativeBinomial => mean + mean * mean / auxiliary,
            Kind::Gamma => mean * mean / auxiliary,
        };
        let slope = self.link.slope(eta, mean);
        let excess = if self.is_discrete() { response - weight * mean } else { weight * (response - mean) };
        (excess * slope / variance, weight * slope * slope / variance)
    }

    /// The log-likelihood, up to terms in the response alone.
    #[inline(always)]
    pub fn ln_kernel(self, y: f64, weight: f64, eta: f64, auxiliary: f64) -> f64 {
        if self.kind == Kind::Binomial {
            let (success, failure) = self.link.ln_chances(eta);
            return y * success + (weight - y) * failure;
        }
        let (mean, size) = (self.mean(eta), weight * auxiliary);
        match self.kind {
            Kind::Gaussian => -0.5 * weight * ((y - mean) / auxiliary).powi(2) - auxiliary.ln(),
            Kind::NegativeBinomial => {
                ln_rising(size, y) - size * (mean / auxiliary).ln_1p() - y * (auxiliary / mean).ln_1p()
            }
            Kind::Gamma => size * ((size * y / mean).ln() - y / mean) - lgamma(size),
            Kind::Poisson | Kind::Binomial => y * mean.ln() - weight * mean,
        }
    }

    /// The derivative of the log-likelihood by the log of the auxiliary parameter.
    pub fn auxiliary_score(self, y: f64, weight: f64, eta: f64, auxiliary: f64) -> f64 {
        let (mean, size) = (self.mean(eta), weight * auxiliary);
        match self.kind {
            Kind::Gaussian => weight * ((y - mean) / auxiliary).powi(2) - 1.0,
            Kind::NegativeBinomial => {
                size * (digamma(y + size) - digamma(size) - (mean / auxiliary).ln_1p()
                    + (mean - y / weight) / (mean + auxiliary))
            }
            Kind::Gamma => size * ((size * y / mean).ln() - y / mean + 1.0 - digamma(size)),
            Kind::Poisson | Kind::Binomial => 0.0,
        }
    }

    /// The response's skewness at this mean.
    pub fn skewness(self, weight: f64, mean: f64, auxiliary: f64) -> f64 {
        let (slope, variance) = match self.kind {
            Kind::Gaussian => (0.0, 1.0),
            Kind::Binomial => (1.0 - 2.0 * mean, mean * (1.0 - mean)),
            Kind::Poisson => (1.0, mean),
            Kind::NegativeBinomial => (1.0 + 2.0 * mean / auxiliary, mean + mean * mean / auxiliary),
            Kind::Gamma => (2.0, auxiliary),
        };
        slope / (weight * variance).sqrt()
    }

    /// The term that makes a count's likelihood a probability.
    pub fn ln_base(self, response: f64, weight: f64) -> f64 {
        match self.kind {
            Kind::Binomial => lgamma(weight + 1.0) - lgamma(response + 1.0) - lgamma(weight - response + 1.0),
            Kind::Poisson => response * weight.ln() - lgamma(response + 1.0),
            Kind::NegativeBinomial => -lgamma(response + 1.0),
            Kind::Gaussian | Kind::Gamma => 0.0,
        }
    }

    pub fn simulate(self, weight: f64, eta: f64, auxiliary: f64, stream: &mut Stream) -> f64 {
        let mean = self.mean(eta);
        let mut gamma = |shape: f64| Gamma::new(shape, mean / shape).map_or(mean, |law| law.sample(stream));
        let rate = match self.kind {
            Kind::Gaussian => {
                return mean + auxiliary / weight.sqrt() * stream.sample::<f64, _>(StandardNormal);
            }
            Kind::Binomial if weight == 1.0 => return f64::from(u8::from(stream.random::<f64>() < mean)),
            Kind::Binomial => {
                return Binomial::new(weight.round() as u64, mean)
                    .map_or(0.0, |law| law.sample(stream) as f64);
            }
            Kind::Gamma => return gamma(weight * auxiliary).max(1e-300),
            Kind::Poisson => weight * mean,
            Kind::NegativeBinomial => weight * gamma(weight * auxiliary),
        };
        Poisson::new(rate.min(1e15)).map_or(0.0, |law| law.sample(stream))
    }

    /// P(Y ≤ low) + P(Y ≥ high), for `low < high`.
    pub fn tails(self, (low, high): (f64, f64), weight: f64, eta: f64, auxiliary: f64) -> f64 {
        let mean = self.mean(eta);
        let (low, high) =
            if self.is_discrete() { ((low + 1e-7).floor(), (high - 1e-7).ceil()) } else { (low, high) };
        let beta = |a: f64, b: f64, x: f64, y: f64| ln_incomplete(a, b, x, y).exp();
        let size = weight * auxiliary;
        let (stop, go) = (auxiliary / (auxiliary + mean), mean / (auxiliary + mean));
        let normal = |excess: f64| ln_upper(excess * weight.sqrt() / auxiliary, f64::INFINITY).exp();
        let below = match self.kind {
            Kind::Gaussian => normal(mean - low),
            _ if low < 0.0 => 0.0,
            Kind::Binomial if low >= weight => 1.0,
            Kind::Binomial => beta(weight - low, low + 1.0, 1.0 - mean, mean),
            Kind::Poisson => gamma_ur(low + 1.0, weight * mean),
            Kind::NegativeBinomial => beta(size, low + 1.0, stop, go),
            Kind::Gamma => gamma_lr(size, (size * low / mean).max(1e-300)),
        };
        let above = match self.kind {
            Kind::Gaussian => normal(high - mean),
            _ if high <= 0.0 => 1.0,
            Kind::Binomial if high > weight => 0.0,
            Kind::Binomial => beta(high, weight - high + 1.0, mean, 1.0 - mean),
            Kind::Poisson => gamma_lr(high, weight * mean),
            Kind::NegativeBinomial => beta(high, size, go, stop),
            Kind::Gamma => gamma_ur(size, (size * high / mean).clamp(1e-300, 1e300)),
        };
        below + above
    }
}
