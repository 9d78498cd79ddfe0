//! Runs nuts-rs on a density.

use super::density::{Density, Workspace};
use super::widening::Tilt;
use crate::error::{Error, Result};
use crate::runtime::{Runtime, stream};
use faer::{Mat, MatRef};
use nuts_rs::{Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::RngExt;
use std::collections::HashMap;

/// The coordinates start nearly standardised, so little tuning is needed.
const WARM_UP: usize = 300;

/// The run that locates the posterior for a tilt. A rough one costs efficiency, but adds no bias.
const PILOT: Run = Run { chains: 2, warm_up: 150, draws_per_chain: 350 };

/// Widened draws that diverge more often than this are discarded for plain ones. With very few
/// clusters, the coefficients' tails lie where the variances are hard to sample.
const TOLERATED_DIVERGENCE: f64 = 1e-3;

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("the position has no density")]
    Outside,
    #[error("interrupted")]
    Interrupted,
}

impl LogpError for Refusal {
    fn is_recoverable(&self) -> bool {
        matches!(self, Self::Outside)
    }
}

struct Posterior<'a> {
    runtime: &'a Runtime,
    density: &'a Density<'a>,
    tilt: &'a Tilt,
    work: Workspace,
}

impl HasDims for Posterior<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_string(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Posterior<'_> {
    type LogpError = Refusal;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.density.dimension()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> std::result::Result<f64, Refusal> {
        self.runtime.check().map_err(|_| Refusal::Interrupted)?;
        let value = self.density.evaluate(position, gradient, &mut self.work)
            + self.tilt.evaluate(position, gradient);
        if value.is_finite() && gradient.iter().all(|slope| slope.is_finite()) {
            Ok(value)
        } else {
            Err(Refusal::Outside)
        }
    }

    fn expand_vector<R: rand::Rng + ?Sized>(
        &mut self,
        _: &mut R,
        position: &[f64],
    ) -> std::result::Result<Vec<f64>, CpuMathError> {
        Ok(self.density.parameters(position, &mut self.work))
    }
}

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
        let failed = |cause: &dyn std::fmt::Display| Error::Numerical(format!("the sampler failed: {cause}"));
        let runs = runtime.map(0..chains, |chain| {
            let settings = DiagNutsSettings {
                num_tune: warm_up as u64,
                num_draws: draws_per_chain as u64,
                ..Default::default()
            };
            let mut stream = stream(seed, chain);
            let math = CpuMath::new(Posterior { runtime, density, tilt, work: Workspace::default() });
            let mut sampler =
                settings.new_chain(chain as u64, math, &mut stream).map_err(|cause| failed(&cause))?;
            let mut try_start = |attempt: i32| {
                let position: Vec<f64> = (0..density.dimension())
                    .map(|_| stream.random_range(-0.5..0.5) * 0.7_f64.powi(attempt))
                    .collect();
                sampler.set_position(&position).is_ok()
            };
            if !(0..30).any(&mut try_start) {
                return Err(failed(&"no starting point gives valid means"));
            }
            let (mut work, mut kept, mut ln_weights, mut divergences) =
                (Workspace::default(), Vec::new(), Vec::new(), 0);
            for iteration in 0..warm_up + draws_per_chain {
                let (position, progress) = sampler.draw().map_err(|cause| failed(&cause))?;
                if iteration >= warm_up {
                    kept.extend(record(&position, &mut work));
                    ln_weights.push(-tilt.ln_value(&position));
                    divergences += usize::from(progress.diverging);
                }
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
