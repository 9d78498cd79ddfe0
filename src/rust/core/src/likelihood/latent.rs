//! Standard distributions: a survival model's errors, and the inverse links of probabilities.

use super::jet::Jet;
use crate::distribution::student::{ln_peak, ln_upper};
use crate::error::{Error, Result};
use crate::glm::link::Link;
use std::f64::consts::TAU;

#[derive(Clone, Copy)]
pub enum Latent {
    Logistic,
    Normal,
    /// Gumbel's law of a minimum, as in the complementary log-log link and the Weibull model.
    Minimum,
    Maximum,
    Student(f64),
}

impl Latent {
    /// The distribution whose distribution function is this link's inverse, if there is one.
    #[inline(always)]
    pub fn of(link: Link) -> Option<Self> {
        Some(match link {
            Link::Logit => Self::Logistic,
            Link::Probit => Self::Normal,
            Link::Cloglog => Self::Minimum,
            Link::Loglog => Self::Maximum,
            Link::Cauchit => Self::Student(1.0),
            Link::Identity | Link::Log | Link::Inverse | Link::Sqrt => return None,
        })
    }

    pub fn from_link(name: &str) -> Result<Self> {
        Self::of(Link::from_name(name)?)
            .ok_or_else(|| Error::Input(format!("the {name} link gives no probability")))
    }

    /// How many scales from the centre hold all but a negligible tail.
    pub(super) fn half_width(self) -> f64 {
        match self {
            Self::Normal => 10.0,
            Self::Student(_) => 1e3,
            _ => 25.0,
        }
    }

    pub(super) fn ln_density<const N: usize, const H: usize>(self, z: Jet<N, H>) -> Jet<N, H> {
        match self {
            Self::Logistic => z - z.softplus() * 2.0,
            Self::Normal => z * z * -0.5 + -0.5 * TAU.ln(),
            Self::Minimum => z - z.exp(),
            Self::Maximum => -z - (-z).exp(),
            Self::Student(df) => (z * z * df.recip() + 1.0).ln() * (-0.5 * (df + 1.0)) + ln_peak(df),
        }
    }

    /// ln P(Z > z).
    pub(super) fn ln_above<const N: usize, const H: usize>(self, z: Jet<N, H>) -> Jet<N, H> {
        let df = match self {
            Self::Logistic => return -z.softplus(),
            Self::Minimum => return -z.exp(),
            Self::Maximum if z.value > 30.0 => return -z,
            Self::Maximum => return (-(-z).exp()).ln_complement(),
            Self::Normal => f64::INFINITY,
            Self::Student(df) => df,
        };
        let (value, density) = (ln_upper(z.value, df), self.ln_density(Jet::<1, 0>::variable(z.value, 0)));
        let hazard = (density.value - value).exp();
        z.chain(value, -hazard, -hazard * (density.slope[0] + hazard))
    }

    /// ln P(Z ≤ z).
    pub(super) fn ln_below<const N: usize, const H: usize>(self, z: Jet<N, H>) -> Jet<N, H> {
        match self {
            Self::Minimum => Self::Maximum,
            Self::Maximum => Self::Minimum,
            symmetric => symmetric,
        }
        .ln_above(-z)
    }

    /// ln P(lower < Z ≤ upper), from the nearer tail. A missing end is infinite.
    pub(super) fn ln_between<const N: usize, const H: usize>(
        self,
        lower: Option<Jet<N, H>>,
        upper: Option<Jet<N, H>>,
    ) -> Jet<N, H> {
        let (outer, inner) = match (lower, upper) {
            (None, None) => return Jet::constant(0.0),
            (Some(lower), None) => return self.ln_above(lower),
            (None, Some(upper)) => return self.ln_below(upper),
            (Some(lower), Some(upper)) if lower.value > 0.0 => (self.ln_above(lower), self.ln_above(upper)),
            (Some(lower), Some(upper)) => (self.ln_below(upper), self.ln_below(lower)),
        };
        if inner.value < outer.value - 700.0 { outer } else { outer + (inner - outer).ln_complement() }
    }
}
