//! A second look at a few units, whose deletion was found by a refit and not by one step.

use super::Noise;
use super::columns::{Columns, ShiftColumns};
use super::components::{Components, Largest};
use super::deletion::Deletion;
use super::influence::Summary;
use super::refit::Refit;
use super::score::Scorer;
use super::specification::Setup;
use crate::error::{Result, require};
use crate::numeric::dense::{apply, multiply};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::MatRef;

impl Setup<'_> {
    /// One step's deletion of these rows, moved to the `coefficients` that iterating found. With
    /// their `covariance`, a target of one component also takes its variance from there.
    pub fn relocated(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        coefficients: &[f64],
        covariance: Option<MatRef<f64>>,
    ) -> Result<Option<Refit>> {
        let p = self.coefficients.len();
        require(
            coefficients.len() == p && covariance.is_none_or(|given| given.shape() == (p, p)),
            "an iterated estimate does not have a value for each coefficient",
        )?;
        let Some(mut deletion) = self.problem.deletion(runtime, rows, &self.target)? else { return Ok(None) };
        let contrasts = self.contrasts.as_ref();
        deletion.location = apply(contrasts, coefficients);
        deletion.shift =
            self.target.centre.iter().zip(&deletion.location).map(|(with, without)| with - without).collect();
        if let Some(covariance) = covariance.filter(|_| self.target.cuts.is_some()) {
            let variance = multiply(multiply(contrasts, covariance).as_ref(), contrasts.transpose())[(0, 0)];
            let variance = variance / (self.target.size + deletion.spread.squared_norm_l2());
            deletion.noise = match deletion.noise {
                Noise::Known { .. } => Noise::Known { variance },
                Noise::Estimated { df, .. } => Noise::Estimated { sum_of_squares: variance * df, df },
            };
        }
        Ok(Some(Refit { deletion, coefficients: coefficients.to_vec() }))
    }

    /// Scores the `refits` of the `units`. The summary's squared shifts are those to add to one step's.
    pub fn rescore(
        &self,
        runtime: &Runtime,
        components: &Components,
        units: &Units,
        refits: &[Option<Refit>],
        columns: Columns,
        mut shifts: ShiftColumns,
    ) -> Result<Summary> {
        let count = units.count();
        require(refits.len() == count && columns.rvsi.len() == count, "each unit needs one refit")?;
        let Setup { problem, target, .. } = self;
        let scorer = Scorer::new(target, problem.noise);
        let deletion = |unit: usize| refits[unit].as_ref().map(|refit| &refit.deletion);
        let (measures, steps): (Vec<_>, Vec<_>) = runtime
            .map(0..count, |unit| {
                let whitened = problem.design.unit(runtime, units.rows(unit), problem.residuals)?;
                let step = Deletion::with_change(&whitened, target, problem.noise)?.map(|found| found.1);
                Ok((scorer.unit(deletion(unit))?, step))
            })?
            .into_iter()
            .unzip();
        let mut shift_squares = vec![0.0; components.count()];
        let mut add = |sign: f64, moved: &[f64]| {
            shift_squares.iter_mut().zip(moved).for_each(|(total, shift)| *total += sign * shift * shift);
        };
        for (unit, (refit, step)) in refits.iter().zip(steps).enumerate() {
            runtime.check()?;
            step.inspect(|change| add(-1.0, &components.shifts_of(change)));
            let found = refit.as_ref().map(|refit| {
                let (values, moved) = components.at(&refit.coefficients);
                add(1.0, &moved);
                let largest = Largest::of(&moved);
                (largest, values[largest.component])
            });
            shifts.set(unit, components, found);
            let change = |(j, with): (usize, &f64)| {
                refit.as_ref().map_or(f64::NAN, |refit| with - refit.coefficients[j])
            };
            shifts.set_change(unit, self.coefficients.iter().enumerate().map(change));
            if target.cuts.is_some() {
                shifts.set_classes(unit, measures[unit].rvsi, scorer.classes(deletion(unit)));
            }
        }
        Ok(Summary { caveats: columns.fill(&measures), shift_squares })
    }
}
