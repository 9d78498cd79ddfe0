//! Runs nuts-rs on a density.

use super::density::{Density, Workspace};
use crate::error::{Error, Result};
use crate::runtime::{Runtime, stream};
use faer::Mat;
use nuts_rs::{Chain, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::RngExt;
use std::collections::HashMap;

/// The coordinates start nearly standardised, so little tuning is needed.
const WARM_UP: u64 = 300;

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
        let value = self.density.evaluate(position, gradient, &mut self.work);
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
    pub divergences: usize,
}

pub fn sample(
    runtime: &Runtime,
    density: &Density,
    chains: usize,
    draws_per_chain: usize,
    seed: u64,
) -> Result<Sample> {
    runtime.reserve(3 * chains * draws_per_chain * density.dimension())?;
    let failed = |cause: &dyn std::fmt::Display| Error::Numerical(format!("the sampler failed: {cause}"));
    let runs = runtime.map(0..chains, |chain| {
        let settings =
            DiagNutsSettings { num_tune: WARM_UP, num_draws: draws_per_chain as u64, ..Default::default() };
        let mut stream = stream(seed, chain);
        let math = CpuMath::new(Posterior { runtime, density, work: Workspace::default() });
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
        let (mut work, mut kept, mut divergences) = (Workspace::default(), Vec::new(), 0);
        for iteration in 0..WARM_UP as usize + draws_per_chain {
            let (position, progress) = sampler.draw().map_err(|cause| failed(&cause))?;
            if iteration >= WARM_UP as usize {
                kept.push(density.parameters(&position, &mut work));
                divergences += usize::from(progress.diverging);
            }
        }
        Ok((kept, divergences))
    })?;
    let parameters = Mat::from_fn(chains * draws_per_chain, runs[0].0[0].len(), |i, j| {
        runs[i / draws_per_chain].0[i % draws_per_chain][j]
    });
    Ok(Sample { parameters, divergences: runs.iter().map(|run| run.1).sum() })
}
