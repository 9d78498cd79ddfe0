//! How many units a goal would take if the data were well behaved.

use super::errors::Errors;
use super::goal::{Criterion, Goal};
use super::greedy::Greedy;
use super::regression::Regression;
use super::sample::Sample;
use crate::error::Result;
use crate::numeric::dense::as_column;
use crate::runtime::{Limit, Runtime, stream};
use rand::RngExt;
use rand_distr::StandardNormal;

/// Operations for each search of each simulated data set, for each second of the limit.
const OPERATIONS: f64 = 3e7;
const SIMULATIONS: usize = 41;

impl Regression<'_> {
    /// Independent residuals on this design, scaled to give the estimate the error `se`. They are
    /// normal, or with `chances` those of binary responses.
    fn simulate(&self, piece: usize, se: f64, chances: Option<&[f64]>) -> Vec<f64> {
        let mut random = stream(2, piece);
        let mut draw = |row: usize| match chances.map(|chances| chances[row]) {
            Some(chance) => {
                (f64::from(random.random::<f64>() < chance) - chance) / (chance * (1.0 - chance)).sqrt()
            }
            None => random.sample(StandardNormal),
        };
        let mut residuals: Vec<f64> = (0..self.fit.rows).map(&mut draw).collect();
        let fitted: Vec<f64> =
            self.fit.regress(self.given.x, as_column(&residuals)).iter().map(|b| -b).collect();
        self.design.add_products([(&fitted, &mut residuals)]);
        let spread = if let Errors::Known(variance) = self.given.errors { variance.sqrt() } else { 1.0 };
        let scale = spread * se / Sample::new(self, &residuals).test().se;
        residuals.iter().map(|residual| scale * residual).collect()
    }

    /// For each goal, the median size of greedy deletion over simulated data. NaN if that is past
    /// `most`. Large data vary little, and get few simulations.
    pub fn expected_sizes(
        &self,
        runtime: &Runtime,
        goals: &[Goal],
        most: usize,
        se: f64,
        chances: Option<&[f64]>,
    ) -> Result<Vec<f64>> {
        let budget = OPERATIONS * runtime.seconds(Limit::ExpectedSize);
        let simulations = ((4.0 * budget / self.step_cost()) as usize).min(SIMULATIONS) | 1;
        let sizes = runtime.map(0..simulations, |piece| {
            let residuals = self.simulate(piece, se, chances);
            let whole = Sample::new(self, &residuals);
            let size = |&goal: &Goal| {
                let mut greedy = Greedy { runtime, goal, criterion: Criterion::Margin, budget };
                let mut sample = whole.clone();
                let is_thorough = greedy.descend(&mut sample, most, true)?;
                runtime.reach_if(Limit::ExpectedSize, !is_thorough || simulations < SIMULATIONS);
                Ok(if greedy.margin(&sample) < 0.0 { sample.deleted.len() as f64 } else { f64::NAN })
            };
            goals.iter().map(size).collect::<Result<Vec<f64>>>()
        })?;
        let median = |goal: usize| {
            let mut sizes: Vec<f64> = sizes.iter().map(|sizes| sizes[goal]).collect();
            *sizes.select_nth_unstable_by(simulations / 2, f64::total_cmp).1
        };
        Ok((0..goals.len()).map(median).collect())
    }
}
