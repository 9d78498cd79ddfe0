//! What the loss asks of the posterior.

use super::quantile::normal_below;
use crate::glm::link::Link;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;

/// The quantities whose posterior is followed.
#[derive(Clone, Copy)]
pub enum Quantity<'a> {
    Coefficients,
    /// One combination of the coefficients, and then the change in the log of its variance that
    /// comes from the posterior's skewness.
    Combination(&'a [f64]),
    /// The log standard deviations of the effects, and the log auxiliary parameter.
    Scales,
}

pub enum Loss<'a> {
    /// The squared length of this matrix times the quantities.
    Squared(Small),
    /// The squared error of the components, after this link's inverse.
    Means(Link),
    /// The cross-entropy of the intervals between these cuts of the combination.
    Classes(&'a [f64]),
}

pub struct Target<'a> {
    pub quantity: Quantity<'a>,
    pub loss: Loss<'a>,
    /// The components are these combinations of the quantities, plus their `offset`.
    pub contrasts: Small,
    pub offset: &'a [f64],
}

/// The quantities' posterior at one node, or over them all. The covariance may be left empty.
#[derive(Clone)]
pub struct Moments {
    pub mean: Vec<f64>,
    pub covariance: Small,
    /// Of the combination.
    pub skewness: f64,
}

/// How a loss compares two posteriors. It sees only their *features*: the quantities' means, or the
/// classes' probabilities.
pub struct Gauge<'a> {
    /// Maps the quantities to a space in which, to first order, the gain is a squared length.
    pub metric: Small,
    pub cuts: Option<&'a [f64]>,
}

/// The trapezoid rule for a normal expectation. Its step suits any inverse link up to a standard
/// deviation of about three.
fn normal_rule(sd: f64) -> impl Iterator<Item = (f64, f64)> {
    let (half, step) = if sd < 0.3 { (4, 1.1) } else { (14, 0.5) };
    let density = move |x: f64| step * (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt();
    (-half..=half).map(move |index| step * f64::from(index)).map(move |x| (x, density(x)))
}

impl<'a> Target<'a> {
    pub fn needs_covariance(&self) -> bool {
        !matches!(self.loss, Loss::Squared(_))
    }

    /// Each component's mean and standard deviation before any link.
    pub fn normals(&self, moments: &Moments) -> Vec<(f64, f64)> {
        let normal = |(index, offset): (usize, &f64)| {
            let contrast = self.contrasts.row(index);
            let along = |a: usize| contrast[a] * dot(moments.covariance.row(a), contrast);
            (
                dot(contrast, &moments.mean) + offset,
                (0..moments.covariance.rows).map(along).sum::<f64>().sqrt(),
            )
        };
        self.offset.iter().enumerate().map(normal).collect()
    }

    /// For each component: its mean, its standard deviation, and its average slope in the linear
    /// predictor. By Stein's lemma that slope carries covariances through the link.
    pub fn components(&self, moments: &Moments) -> Vec<[f64; 3]> {
        let rules = [0.0, 1.0].map(|sd| normal_rule(sd).collect::<Vec<_>>());
        let component = |(centre, sd): (f64, f64)| {
            let Loss::Means(link) = self.loss else { return [centre, sd, 1.0] };
            let (middle, mut sums) = (link.mean(centre), [0.0; 3]);
            for &(x, weight) in &rules[usize::from(sd * link.curvature(centre) >= 0.3)] {
                let mean = link.mean(centre + sd * x);
                let terms = [mean - middle, (mean - middle).powi(2), link.slope(centre + sd * x, mean)];
                add_scaled(&mut sums, weight, &terms);
            }
            [middle + sums[0], (sums[1] - sums[0] * sums[0]).sqrt(), sums[2]]
        };
        self.normals(moments).into_iter().map(component).collect()
    }

    /// The gauge near a posterior with these `components`.
    pub fn gauge(&self, components: &[[f64; 3]]) -> Gauge<'a> {
        match self.loss {
            Loss::Squared(ref metric) => Gauge { metric: metric.clone(), cuts: None },
            Loss::Classes(cuts) => Gauge { metric: self.contrasts.clone(), cuts: Some(cuts) },
            Loss::Means(_) => {
                let (count, order) = (self.contrasts.rows, self.contrasts.columns);
                let slopes = Small::from_fn(order, count, |a, c| components[c][2] * self.contrasts.row(c)[a]);
                let weights: Vec<f64> =
                    (0..order).map(|a| dot(slopes.row(a), slopes.row(a)).max(1e-300).recip()).collect();
                let root = slopes.reduced(&weights, 1e-20, 0);
                Gauge { metric: Small::of(root.view().transpose()), cuts: None }
            }
        }
    }
}

impl Gauge<'_> {
    pub fn features(&self) -> usize {
        self.cuts.map_or(self.metric.columns, |cuts| cuts.len() + 1)
    }

    /// Adds the features of a posterior that has moved from `moments` to this mean and variance.
    #[inline(always)]
    pub fn add(&self, total: &mut [f64], weight: f64, moments: &Moments, mean: &[f64], variance: f64) {
        match self.cuts {
            Some(cuts) => add_scaled(total, weight, &class_chances(cuts, moments.skewness, mean, variance)),
            None => add_scaled(total, weight, mean),
        }
    }

    /// What is gained, as judged by `after`, by acting on it and not on `before`.
    pub fn gain(&self, before: &[f64], after: &[f64]) -> f64 {
        if self.cuts.is_none() {
            let shift = self.shift(before, after);
            return dot(&shift, &shift);
        }
        // Written so that rounding in a class that is all but certain does not swamp the others.
        let term = |(&b, &a): (&f64, &f64)| match (a - b) / b {
            rise if rise.abs() < 0.5 => a * rise.ln_1p() - (a - b),
            _ => a * (a.max(1e-300) / b.max(1e-300)).ln() - (a - b),
        };
        before.iter().zip(after).map(term).sum::<f64>().max(0.0)
    }

    /// A vector that points the way the features moved.
    pub fn shift(&self, before: &[f64], after: &[f64]) -> Vec<f64> {
        let change: Vec<f64> = after.iter().zip(before).map(|(a, b)| a - b).collect();
        if self.cuts.is_some() { change } else { self.metric.times(&change) }
    }
}

/// Between the means of two sets of `Target::components`.
pub fn squared_distance(from: &[[f64; 3]], to: &[[f64; 3]]) -> f64 {
    from.iter().zip(to).map(|(a, b)| (a[0] - b[0]).powi(2)).sum()
}

pub fn class_chances(cuts: &[f64], skewness: f64, mean: &[f64], variance: f64) -> [f64; 3] {
    let sd = (variance * mean[1].clamp(-2.0, 2.0).exp()).sqrt();
    let score = |cut: f64| normal_score((cut - mean[0]) / sd, skewness);
    let (low, high) = (score(cuts[0]), score(cuts[cuts.len() - 1]));
    let (below, above) = (normal_below(low), normal_below(-high));
    match cuts.len() {
        1 => [below, above, 0.0],
        _ if low > 0.0 => [below, normal_below(-low) - above, above],
        _ => [below, normal_below(high) - below, above],
    }
}

/// Cornish and Fisher's z − γ(z² − 1)/6, continued so that it rises without bound on both sides.
fn normal_score(z: f64, skewness: f64) -> f64 {
    let bend = skewness * z;
    let factor = match bend {
        _ if bend.abs() < 1e-6 => 1.0,
        _ if bend > 0.0 => 6.0 * ((1.0 + 0.5 * bend).cbrt() - 1.0) / bend,
        _ => 1.0 - bend / 6.0,
    };
    z * factor + skewness / 6.0
}

impl Moments {
    /// The moments of a mixture whose weights sum to one.
    pub fn mixed<'a>(parts: impl Iterator<Item = (f64, &'a Moments)> + Clone) -> Self {
        let first = parts.clone().next().expect("a mixture has a part").1;
        let (mut mean, order) = (vec![0.0; first.mean.len()], first.covariance.rows);
        parts.clone().for_each(|(weight, part)| add_scaled(&mut mean, weight, &part.mean));
        let mut covariance = Small::zeros(order, order);
        for (weight, part) in parts.filter(|_| order > 0) {
            let gap: Vec<f64> = part.mean.iter().zip(&mean).map(|(a, b)| a - b).collect();
            add_scaled(&mut covariance.values, weight, &part.covariance.values);
            (0..order).for_each(|a| add_scaled(covariance.row_mut(a), weight * gap[a], &gap));
        }
        Self { mean, covariance, skewness: 0.0 }
    }

    pub fn variance(&self) -> f64 {
        self.covariance.values.first().copied().unwrap_or(0.0)
    }
}
