//! Link functions.

use crate::distribution::student::ln_upper;
use crate::error::{Error, Result};
use crate::numeric::simd::{exp, softplus};
use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, TAU};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Identity,
    Log,
    Inverse,
    Sqrt,
    Logit,
    Probit,
    Cloglog,
    Loglog,
    Cauchit,
}

/// The log probability given to an impossible outcome, finite so that zero counts cancel it.
const LN_IMPOSSIBLE: f64 = -700.0;

impl Link {
    pub fn from_name(name: &str) -> Result<Self> {
        Ok(match name {
            "identity" => Self::Identity,
            "log" => Self::Log,
            "inverse" => Self::Inverse,
            "sqrt" => Self::Sqrt,
            "logit" => Self::Logit,
            "probit" => Self::Probit,
            "cloglog" => Self::Cloglog,
            "loglog" => Self::Loglog,
            "cauchit" => Self::Cauchit,
            _ => return Err(Error::Input(format!("the {name} link is not supported"))),
        })
    }

    #[inline(always)]
    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Identity => eta,
            Self::Log => exp(eta),
            Self::Inverse => 1.0 / eta,
            Self::Sqrt => eta * eta,
            Self::Logit => 1.0 / (1.0 + exp(-eta)),
            Self::Probit => 0.5 * libm::erfc(-eta * FRAC_1_SQRT_2),
            Self::Cloglog => -(-eta.exp()).exp_m1(),
            Self::Loglog => (-(-eta).exp()).exp(),
            Self::Cauchit => 1.0_f64.atan2(-eta) * FRAC_1_PI,
        }
    }

    /// The derivative of the mean, which is passed in to save recomputing it.
    #[inline(always)]
    pub fn slope(self, eta: f64, mean: f64) -> f64 {
        match self {
            Self::Identity => 1.0,
            Self::Log => mean,
            Self::Inverse => -mean * mean,
            Self::Sqrt => 2.0 * eta,
            Self::Logit => mean * (1.0 - mean),
            Self::Probit => (-0.5 * eta * eta).exp() / TAU.sqrt(),
            Self::Cloglog => (eta - eta.exp()).exp(),
            Self::Loglog => mean * (-eta).exp(),
            Self::Cauchit => FRAC_1_PI / (1.0 + eta * eta),
        }
    }

    /// ln p and ln(1 − p), for a mean that is a probability.
    #[inline(always)]
    pub fn ln_chances(self, eta: f64) -> (f64, f64) {
        let (success, failure) = match self {
            Self::Logit => {
                let failure = -softplus(eta);
                (eta + failure, failure)
            }
            Self::Probit => (ln_upper(-eta, f64::INFINITY), ln_upper(eta, f64::INFINITY)),
            Self::Cloglog => (self.mean(eta).ln(), -eta.exp()),
            _ => {
                let chance = self.mean(eta).clamp(0.0, 1.0);
                (chance.ln(), (-chance).ln_1p())
            }
        };
        (success.max(LN_IMPOSSIBLE), failure.max(LN_IMPOSSIBLE))
    }

    /// Roughly, the relative change in a working weight per unit of the linear predictor.
    #[inline(always)]
    pub fn curvature(self, eta: f64) -> f64 {
        match self {
            Self::Log | Self::Logit | Self::Cloglog | Self::Loglog | Self::Cauchit => 1.0,
            Self::Probit => 1.7,
            Self::Identity | Self::Inverse | Self::Sqrt => 1.5 / eta.abs(),
        }
    }
}
