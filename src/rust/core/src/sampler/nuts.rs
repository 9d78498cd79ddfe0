//! Runs chains of the No-U-Turn sampler on a density.

use super::chain::Chain;
use super::density::{Density, Workspace};
use super::tuning;
use super::widening::Tilt;
use crate::error::{Error, Result};
use crate::runtime::{Runtime, stream};
use faer::{Mat, MatRef};

/// The coordinates start nearly standardised, so little tuning is needed.
const WARM_UP: usize = 300;

/// The run that locates the posterior for a tilt. A rough one costs efficiency, but adds no bias.
const PILOT: Run = Run { chains: 2, warm_up: 150, draws_per_chain: 350 };

/// Widened draws that diverge more often than this are discarded for plain ones. With very few
/// clusters, the coefficients' tails lie where the variances are hard to sample.
const TOLERATED_DIVERGENCE: f64 = 1e-3;

pub struct Sample {
    /// A row per draw, chain after chain, laid out as [`Density::parameters`] says.
    pub parameters: Mat<f64>,
    /// The log weights that make these draws of the posterior; all zero unless widened.
    pub ln_weights: Vec<f64>,
    pub divergences: usize,
}

pub fn sample(
    runtime: &Runtime,
    density: &Density,
    chains: usize,
    draws_per_chain: usize,
    widen: bool,
    seed: u64,
) -> Result<Sample> {
    runtime.reserve(3 * chains * draws_per_chain * density.dimension())?;
    let run = |tilt: &Tilt| {
        Run { chains, warm_up: WARM_UP, draws_per_chain }.sample(
            runtime,
            density,
            tilt,
            seed,
            |position, work| density.parameters(position, work),
        )
    };
    if widen && density.coefficients() > 0 {
        let pilot = PILOT.sample(runtime, density, &Tilt::default(), !seed, |position, _| {
            position[..density.coefficients()].to_vec()
        })?;
        let widened = run(&Tilt::new(pilot.parameters.as_ref()))?;
        if widened.divergences as f64 <= TOLERATED_DIVERGENCE * widened.ln_weights.len() as f64 {
            return Ok(widened);
        }
    }
    run(&Tilt::default())
}

struct Run {
    chains: usize,
    warm_up: usize,
    draws_per_chain: usize,
}

impl Run {
    /// `record` gives what to keep of a position.
    fn sample(
        &self,
        runtime: &Runtime,
        density: &Density,
        tilt: &Tilt,
        seed: u64,
        record: impl Fn(&[f64], &mut Workspace) -> Vec<f64> + Sync,
    ) -> Result<Sample> {
        let &Self { chains, warm_up, draws_per_chain } = self;
        let runs = runtime.map(0..chains, |index| {
            let (mut scratch, mut work) = (Workspace::default(), Workspace::default());
            let evaluate = |position: &[f64], gradient: &mut [f64]| match runtime.check() {
                Ok(()) => {
                    density.evaluate(position, gradient, &mut scratch) + tilt.evaluate(position, gradient)
                }
                // This ends the trajectory at once, and the loop below then stops.
                Err(_) => f64::NAN,
            };
            let mut chain =
                Chain::new(evaluate, density.dimension(), stream(seed, index)).ok_or_else(|| {
                    Error::Numerical("the sampler found no starting point with valid means".into())
                })?;
            tuning::warm_up(runtime, &mut chain, warm_up)?;
            let (mut kept, mut ln_weights, mut divergences) = (Vec::new(), Vec::new(), 0);
            for _ in 0..draws_per_chain {
                runtime.check()?;
                divergences += usize::from(chain.advance().has_diverged);
                kept.extend(record(chain.position(), &mut work));
                ln_weights.push(-tilt.ln_value(chain.position()));
            }
            Ok((kept, ln_weights, divergences))
        })?;
        let width = runs[0].0.len() / draws_per_chain;
        let mut sample = Sample {
            parameters: Mat::zeros(chains * draws_per_chain, width),
            ln_weights: Vec::new(),
            divergences: 0,
        };
        for (kept, ln_weights, divergences) in runs {
            sample
                .parameters
                .subrows_mut(sample.ln_weights.len(), draws_per_chain)
                .copy_from(MatRef::from_row_major_slice(&kept, draws_per_chain, width));
            sample.ln_weights.extend(ln_weights);
            sample.divergences += divergences;
        }
        Ok(sample)
    }
}
