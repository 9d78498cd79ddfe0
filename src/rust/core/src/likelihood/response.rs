//! Counts, proportions and amounts, with a dispersion and a chance of an extra zero.
//!
//! The variables are the linear predictors of the mean, the log dispersion φ, the extra zeros and the
//! logit of a Tweedie power less one.

use super::Observed;
use super::grid::Grid;
use super::jet::{Jet, polygamma};
use super::latent::Latent;
use crate::error::{Error, Result};
use crate::glm::link::Link;

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    /// With standard deviation φ.
    Gaussian,
    Poisson,
    /// With variance μ(1 + φ).
    LinearNegativeBinomial,
    /// With variance μ(1 + μ/φ).
    NegativeBinomial,
    Binomial,
    /// With beta parameters μφ and (1 − μ)φ, as for `Beta`.
    BetaBinomial,
    Beta,
    /// With shape φ.
    Gamma,
    /// With variance φμᵖ.
    Tweedie,
}

#[derive(Clone)]
pub struct Response {
    family: Family,
    link: Link,
    pub is_truncated: bool,
    /// The link of the chance of an extra zero, if there is one.
    pub zero: Option<Latent>,
}

impl Response {
    pub fn new(family: &str, link: &str) -> Result<Self> {
        let family = match family {
            "gaussian" => Family::Gaussian,
            "poisson" => Family::Poisson,
            "nbinom1" => Family::LinearNegativeBinomial,
            "nbinom2" => Family::NegativeBinomial,
            "binomial" => Family::Binomial,
            "betabinomial" => Family::BetaBinomial,
            "beta" => Family::Beta,
            "gamma" => Family::Gamma,
            "tweedie" => Family::Tweedie,
            _ => return Err(Error::Input(format!("the {family} family is not supported"))),
        };
        Ok(Self { family, link: Link::from_name(link)?, is_truncated: false, zero: None })
    }

    /// Which linear predictor each variable is. Those that the family lacks take no place.
    pub(super) fn places(&self) -> [Option<usize>; 4] {
        let has_dispersion = !matches!(self.family, Family::Poisson | Family::Binomial);
        let mut count = 0;
        [true, has_dispersion, self.zero.is_some(), self.family == Family::Tweedie].map(|is_present| {
            count += usize::from(is_present);
            is_present.then(|| count - 1)
        })
    }

    fn ln_mean<const N: usize, const H: usize>(&self, eta: Jet<N, H>) -> Jet<N, H> {
        match (self.link, Latent::of(self.link)) {
            (_, Some(latent)) => latent.ln_below(eta),
            (Link::Log, _) => eta,
            (Link::Sqrt, _) => eta.ln() * 2.0,
            (Link::Inverse, _) => -eta.ln(),
            _ => eta.ln(),
        }
    }

    fn mean<const N: usize, const H: usize>(&self, eta: Jet<N, H>) -> Jet<N, H> {
        if self.link == Link::Identity { eta } else { self.ln_mean(eta).exp() }
    }

    fn ln_failure<const N: usize, const H: usize>(&self, eta: Jet<N, H>) -> Jet<N, H> {
        Latent::of(self.link).map_or_else(|| self.ln_mean(eta).ln_complement(), |latent| latent.ln_above(eta))
    }

    pub(super) fn ln_likelihood<const N: usize, const H: usize>(
        &self,
        [y, trials]: Observed,
        variables: &[Jet<N, H>; 4],
    ) -> Jet<N, H> {
        let ordinary = || {
            let plain = self.ln_plain(y, trials, variables);
            if self.is_truncated {
                plain - self.ln_plain(0.0, trials, variables).ln_complement()
            } else {
                plain
            }
        };
        let Some(zero) = self.zero else { return ordinary() };
        if y != 0.0 {
            return ordinary() + zero.ln_above(variables[2]);
        }
        let extra = zero.ln_below(variables[2]);
        if self.has_own_zeros() { extra.ln_sum(ordinary() + zero.ln_above(variables[2])) } else { extra }
    }

    fn has_own_zeros(&self) -> bool {
        !self.is_truncated && !matches!(self.family, Family::Gaussian | Family::Beta | Family::Gamma)
    }

    fn ln_plain<const N: usize, const H: usize>(
        &self,
        y: f64,
        trials: f64,
        &[eta, ln_phi, _, power]: &[Jet<N, H>; 4],
    ) -> Jet<N, H> {
        let ln_factorial = |count: f64| libm::lgamma(count + 1.0);
        let ln_choices = || ln_factorial(trials) - ln_factorial(y) - ln_factorial(trials - y);
        let negative_binomial = |ln_size: Jet<N, H>, ln_odds: Jet<N, H>| {
            let size = ln_size.exp();
            size.ln_rising(y) + ln_odds * y - (size + y) * ln_odds.softplus() + -ln_factorial(y)
        };
        let shapes = || ((self.ln_mean(eta) + ln_phi).exp(), (self.ln_failure(eta) + ln_phi).exp());
        match self.family {
            Family::Gaussian => Latent::Normal.ln_density((self.mean(eta) + -y) * (-ln_phi).exp()) - ln_phi,
            Family::Poisson => self.ln_mean(eta) * y - self.mean(eta) + -ln_factorial(y),
            Family::LinearNegativeBinomial => negative_binomial(self.ln_mean(eta) - ln_phi, ln_phi),
            Family::NegativeBinomial => negative_binomial(ln_phi, self.ln_mean(eta) - ln_phi),
            Family::Binomial => self.ln_mean(eta) * y + self.ln_failure(eta) * (trials - y) + ln_choices(),
            Family::BetaBinomial => {
                let (a, b) = shapes();
                a.ln_rising(y) + b.ln_rising(trials - y) - (a + b).ln_rising(trials) + ln_choices()
            }
            Family::Beta => {
                let (a, b) = shapes();
                (a + b).ln_gamma() - a.ln_gamma() - b.ln_gamma()
                    + (a + -1.0) * y.ln()
                    + (b + -1.0) * (-y).ln_1p()
            }
            Family::Gamma => {
                let (shape, ln_scaled) = (ln_phi.exp(), ln_phi - self.ln_mean(eta) + y.ln());
                shape * ln_scaled - ln_scaled.exp() - shape.ln_gamma() + -y.ln()
            }
            Family::Tweedie => ln_tweedie(y, self.ln_mean(eta), ln_phi, power),
        }
    }

    /// Visits each outcome with the factor that turns its likelihood into its probability.
    pub(super) fn outcomes(
        &self,
        [y, trials]: Observed,
        variables: [f64; 4],
        mut visit: impl FnMut(f64, f64),
    ) {
        let (mean, phi) = (self.mean(Jet::<0, 0>::constant(variables[0])).value, variables[1].exp());
        let has_zeros = self.zero.is_some() || self.has_own_zeros();
        if has_zeros {
            visit(0.0, 1.0);
        }
        // `excess` is the scale of an exponential tail.
        let mut counts = |centre: f64, variance: f64, excess: f64, most: f64| {
            let spread = variance.sqrt();
            let half_width = 7.0 * spread + 20.0 * excess + 6.0;
            let grid = Grid { centre, spread, from: centre - half_width, to: centre + half_width };
            grid.counts(y, most, |count, width| {
                if count > 0.0 {
                    visit(count, width)
                }
            });
        };
        let binomial_variance = trials * mean * (1.0 - mean);
        let on_axis = |centre: f64, spread: f64, observed: f64, [least, most]: [f64; 2]| {
            let own = if observed.is_finite() { observed } else { centre };
            let (from, to) = ((centre - 25.0 * spread).max(least), (centre + 25.0 * spread).min(most));
            let margin = spread.min(0.5);
            Grid { centre, spread, from: from.min(own - margin), to: to.max(own + margin) }
        };
        let amounts = |shape: f64, scale: f64, spread: f64| {
            let most = (scale * (shape + 8.0 * shape.sqrt() + 25.0)).ln();
            let grid = on_axis((shape * scale).ln(), spread, y.ln(), [-600.0, most]);
            let mut bins = Vec::new();
            Grid { spread: spread.min(1.0), ..grid }
                .continuous(&[y.ln()], |ln_y, width| bins.push((ln_y.exp(), width * ln_y.exp())));
            bins
        };
        let bins = match self.family {
            Family::Poisson => return counts(mean, mean, 0.0, f64::INFINITY),
            Family::LinearNegativeBinomial => return counts(mean, mean * (1.0 + phi), phi, f64::INFINITY),
            Family::NegativeBinomial => {
                return counts(mean, mean * (1.0 + mean / phi), mean / phi, f64::INFINITY);
            }
            Family::Binomial => return counts(trials * mean, binomial_variance, 0.0, trials),
            Family::BetaBinomial => {
                let variance = binomial_variance * (phi + trials) / (phi + 1.0);
                return counts(trials * mean, variance, trials / phi, trials);
            }
            Family::Gaussian => {
                return on_axis(mean, phi, y, [f64::MIN, f64::MAX]).continuous(&[y], visit);
            }
            Family::Beta => {
                let logit = |chance: f64| (chance / (1.0 - chance)).ln();
                let spread = (polygamma(mean * phi).1 + polygamma((1.0 - mean) * phi).1).sqrt();
                let grid = Grid {
                    spread: spread.min(1.0),
                    ..on_axis(logit(mean), spread, logit(y), [-600.0, 33.0])
                };
                return grid.continuous(&[logit(y)], |ln_odds, width| {
                    let chance = 1.0 / (1.0 + (-ln_odds).exp());
                    visit(chance, width * chance * (1.0 - chance));
                });
            }
            Family::Gamma => amounts(phi, mean / phi, polygamma(phi).1.sqrt()),
            Family::Tweedie => {
                // A positive amount is a sum of gamma variates, at least one and otherwise Poisson many.
                let excess = 1.0 / (1.0 + (-variables[3]).exp());
                let rate = mean.powf(1.0 - excess) / (phi * (1.0 - excess));
                let shape = (1.0 + rate) * (1.0 - excess) / excess;
                let spread = polygamma(shape).1.sqrt().max((excess * shape).recip().sqrt());
                amounts(excess * shape, phi * mean.powf(excess), spread)
            }
        };
        bins.into_iter().for_each(|(amount, factor)| visit(amount, factor));
    }
}

/// A Poisson number of gamma variates, summed outwards from the largest term (Dunn and Smyth 2005).
/// `ln_odds` is that of p − 1, so each variate's shape is its negative's exponential.
fn ln_tweedie<const N: usize, const H: usize>(
    y: f64,
    ln_mean: Jet<N, H>,
    ln_phi: Jet<N, H>,
    ln_odds: Jet<N, H>,
) -> Jet<N, H> {
    let (ln_excess, ln_left) = (-(-ln_odds).softplus(), -ln_odds.softplus());
    let ln_rate = ln_mean * ln_left.exp() - ln_phi - ln_left;
    if y == 0.0 {
        return -ln_rate.exp();
    }
    let (shape, ln_scaled) = ((-ln_odds).exp(), -(ln_phi + ln_excess + ln_mean * ln_excess.exp()) + y.ln());
    let per_variate = ln_rate + shape * ln_scaled;
    let term = |count: f64| per_variate * count - (shape * count).ln_gamma() + -libm::lgamma(count + 1.0);
    let peak = (y.ln() * ln_left.value.exp() - ln_phi.value - ln_left.value).exp().round().clamp(1.0, 1e15);
    // The terms are a smooth bell, so every few of a wide one give the same sum.
    let stride = (0.5 * (peak / (1.0 + shape.value)).sqrt()).floor().max(1.0);
    let (top, mut total) = (term(peak), Jet::constant(1.0));
    for step in [-stride, stride] {
        let counts = (1..1000).map(|index| peak + step * f64::from(index)).take_while(|&count| count >= 1.0);
        let ratios = counts.map(|count| term(count) - top).take_while(|ratio| ratio.value > -30.0);
        total = ratios.fold(total, |total, ratio| total + ratio.exp());
    }
    top + total.ln() - ln_rate.exp() - ln_scaled.exp() + (stride.ln() - y.ln())
}
