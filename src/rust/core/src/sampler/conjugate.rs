//! Independent draws from a Gaussian linear model's exact posterior.

use crate::gaussian::Noise;
use crate::numeric::dense::solve_upper;
use crate::runtime::Stream;
use faer::{Mat, MatRef};
use rand::RngExt;
use rand_distr::{ChiSquared, Distribution, StandardNormal};

/// Coefficients, a row per draw, and σ. Given σ their precision is `root' root / σ²`.
pub fn draw(
    centre: &[f64],
    root: MatRef<'_, f64>,
    noise: Noise,
    draws: usize,
    stream: &mut Stream,
) -> (Mat<f64>, Vec<f64>) {
    let law = ChiSquared::new(noise.df()).ok().filter(|_| noise.df().is_finite());
    let inflation = |stream: &mut Stream| law.map_or(1.0, |law| noise.df() / law.sample(stream));
    let sigmas: Vec<f64> = (0..draws).map(|_| (noise.variance() * inflation(stream)).sqrt()).collect();
    let mut deviations =
        Mat::from_fn(centre.len(), draws, |_, draw| sigmas[draw] * stream.sample::<f64, _>(StandardNormal));
    solve_upper(root, deviations.as_mut());
    (Mat::from_fn(draws, centre.len(), |draw, j| centre[j] + deviations[(j, draw)]), sigmas)
}
