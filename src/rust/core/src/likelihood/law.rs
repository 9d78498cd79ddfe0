//! The distribution of one response given its linear predictors.

use super::Observed;
use super::censoring::Censoring;
use super::grid::Grid;
use super::jet::Jet;
use super::latent::Latent;
use super::response::Response;
use crate::numeric::small::Small;
use std::array::from_fn;

#[derive(Clone)]
pub enum Law<'a> {
    /// P(Y ≤ j) = F((cutⱼ − location) / scale). The predictors are the location, the cuts, and
    /// the log scale if there is one more.
    Ordinal {
        latent: Latent,
        cuts: usize,
    },
    /// The predictors are the log odds of each category against the first.
    Multinomial,
    /// The predictors are the location and the log scale.
    Censored {
        latent: Latent,
        censoring: Censoring<'a>,
    },
    Response(Response),
}

/// The derivatives of one response's log-likelihood in its linear predictors.
pub struct Derivatives {
    pub score: Vec<f64>,
    /// Minus the second derivatives. For one response it need not be positive semidefinite.
    pub information: Small,
}

impl Derivatives {
    pub fn new(predictors: usize) -> Self {
        Self { score: vec![0.0; predictors], information: Small::zeros(predictors, predictors) }
    }
}

/// The responses that a row might have had.
#[derive(Default)]
pub struct Outcomes {
    /// Each with the factor that turns its likelihood into its probability.
    pub responses: Vec<(Observed, f64)>,
    pub chances: Vec<f64>,
    scores: Vec<f64>,
}

impl Outcomes {
    /// Each outcome's chance and score.
    pub fn iter(&self) -> impl Iterator<Item = (f64, &[f64])> {
        let width = (self.scores.len() / self.chances.len().max(1)).max(1);
        self.chances.iter().copied().zip(self.scores.chunks_exact(width))
    }

    /// Fisher's expected information.
    pub fn information(&self, predictors: usize) -> Small {
        let mut information = Small::zeros(predictors, predictors);
        self.iter().for_each(|(chance, score)| information.add_outer(chance, score));
        information
    }
}

impl Law<'_> {
    pub fn ln_likelihood(&self, observed: Observed, eta: &[f64]) -> f64 {
        self.evaluate::<0, 0>(observed, eta, &mut Derivatives::new(0))
    }

    /// The log-likelihood, and its `score` in `out`.
    pub fn score(&self, observed: Observed, eta: &[f64], out: &mut Derivatives) -> f64 {
        self.evaluate::<4, 0>(observed, eta, out)
    }

    /// The log-likelihood, and both its derivatives in `out`.
    pub fn expand(&self, observed: Observed, eta: &[f64], out: &mut Derivatives) -> f64 {
        self.evaluate::<4, 4>(observed, eta, out)
    }

    /// Any one response involves at most four predictors, whose `places` these are.
    fn evaluate<const N: usize, const H: usize>(
        &self,
        y: Observed,
        eta: &[f64],
        out: &mut Derivatives,
    ) -> f64 {
        let category = y[0] as usize;
        let places = match self {
            Self::Multinomial => return multinomial(category, eta, (N > 0).then_some(out), H > 0),
            Self::Ordinal { cuts, .. } => [
                Some(0),
                (eta.len() > cuts + 1).then_some(cuts + 1),
                (category > 0).then_some(category),
                (category < *cuts).then_some(category + 1),
            ],
            Self::Censored { .. } => [Some(0), Some(1), None, None],
            Self::Response(response) => response.places(),
        };
        let variables: [Jet<N, H>; 4] = from_fn(|i| Jet::variable(places[i].map_or(0.0, |k| eta[k]), i));
        let standardise = |point: Jet<N, H>| {
            if places[1].is_some() {
                (point - variables[0]) * (-variables[1]).exp()
            } else {
                point - variables[0]
            }
        };
        let total = match self {
            Self::Response(response) => response.ln_likelihood(y, &variables),
            Self::Censored { latent, .. } if y[0] == y[1] => {
                latent.ln_density(standardise(Jet::constant(y[0]))) - variables[1]
            }
            Self::Censored { latent, .. } => {
                let [lower, upper] = y.map(|end| end.is_finite().then(|| standardise(Jet::constant(end))));
                latent.ln_between(lower, upper)
            }
            Self::Ordinal { latent, .. } => {
                let [lower, upper] = [2, 3].map(|i| places[i].map(|_| standardise(variables[i])));
                latent.ln_between(lower, upper)
            }
            Self::Multinomial => unreachable!("it has returned"),
        };
        let placed = |count: usize| (0..count).filter_map(|i| Some((i, places[i]?)));
        out.score.fill(0.0);
        placed(N).for_each(|(i, k)| out.score[k] = total.slope[i]);
        if H > 0 {
            out.information.values.fill(0.0);
            for (i, k) in placed(H) {
                placed(N).for_each(|(j, l)| out.information[(k, l)] = -total.curvature[i][j]);
            }
        }
        total.value
    }

    /// Lists the outcomes at `eta`, arranged so that tail areas from `observed` are accurate.
    pub fn outcomes(&self, observed: Observed, eta: &[f64], scratch: &mut Derivatives, out: &mut Outcomes) {
        out.responses.clear();
        out.chances.clear();
        out.scores.clear();
        let mut visit = |response: Observed, factor: f64| {
            let chance = factor * self.score(response, eta, scratch).exp();
            if chance > 0.0 && chance.is_finite() && scratch.score.iter().all(|value| value.abs() < 1e100) {
                out.responses.push((response, factor));
                out.chances.push(chance);
                out.scores.extend_from_slice(&scratch.score);
            }
        };
        match self {
            Self::Ordinal { cuts, .. } => (0..=*cuts).for_each(|category| visit([category as f64, 0.0], 1.0)),
            Self::Multinomial => (0..=eta.len()).for_each(|category| visit([category as f64, 0.0], 1.0)),
            Self::Censored { latent, censoring } => {
                let (centre, spread) = (eta[0], eta[1].exp());
                let half_width = latent.half_width() * spread;
                censoring.outcomes(
                    observed,
                    Grid { centre, spread, from: centre - half_width, to: centre + half_width },
                    visit,
                );
            }
            Self::Response(response) => {
                let variables = response.places().map(|place| place.map_or(0.0, |k| eta[k]));
                response.outcomes(observed, variables, |y, factor| visit([y, observed[1]], factor));
            }
        }
        let total: f64 = out.chances.iter().sum();
        out.chances.iter_mut().for_each(|chance| *chance /= total);
    }
}

fn multinomial(category: usize, eta: &[f64], out: Option<&mut Derivatives>, wants_information: bool) -> f64 {
    let top = eta.iter().copied().fold(0.0, f64::max);
    let ln_total = top + eta.iter().fold((-top).exp(), |total, value| total + (value - top).exp()).ln();
    if let Some(Derivatives { score, information }) = out {
        score.iter_mut().zip(eta).for_each(|(score, value)| *score = -(value - ln_total).exp());
        if wants_information {
            information.values.fill(0.0);
            information.add_outer(-1.0, score);
            (0..eta.len()).for_each(|k| information[(k, k)] -= score[k]);
        }
        if category > 0 {
            score[category - 1] += 1.0;
        }
    }
    if category > 0 { eta[category - 1] - ln_total } else { -ln_total }
}
