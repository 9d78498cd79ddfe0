//! The value of data not yet collected, under the Gaussian kernel.

use super::screen::highest;
use crate::distribution::student::Tail;
use crate::error::Result;
use crate::gaussian::Noise;
use crate::gaussian::design::Design;
use crate::gaussian::sequential::Pool;
use crate::gaussian::target::Target;
use crate::hypothesis::experiment::Experiment;
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use std::collections::BTreeMap;

/// Under cross-entropy, quadrature settles each pick among this many contenders of each kind.
const SHORTLIST: usize = 12;

pub struct Planner<'a> {
    pub design: &'a Design<'a>,
    pub target: &'a Target,
    pub noise: Noise,
    pub candidates: &'a Units,
}

impl<'a> Planner<'a> {
    fn pool(&self, runtime: &Runtime, units: std::ops::Range<usize>, zeros: &[f64]) -> Result<Pool<'a>> {
        let rows: Vec<&[usize]> = units.map(|unit| self.candidates.rows(unit)).collect();
        Pool::new(runtime, self.design, zeros, self.target, &rows, false)
    }

    /// The variance resolved and the rows seen if this unit joined those already picked.
    fn prospect(pool: &mut Pool, unit: usize) -> (f64, usize) {
        pool.trial(unit).map_or((0.0, 0), |change| (-change.variance, change.degrees as usize))
    }

    fn values(&self, runtime: &Runtime, prospects: &[(f64, usize)]) -> Result<Vec<f64>> {
        let Some(cuts) = self.target.cuts else {
            return Ok(prospects
                .iter()
                .map(|prospect| self.noise.expected_variance() * prospect.0)
                .collect());
        };
        let (df, variance) = (self.noise.df(), self.target.size);
        let cuts = cuts.standardised(self.target.centre[0], (self.noise.variance() * variance).sqrt());
        let mut tails = BTreeMap::new();
        for &(_, rows) in prospects {
            tails.entry(rows).or_insert_with(|| Tail::new(df + rows as f64));
        }
        runtime.map(prospects, |&(resolved, rows)| {
            if rows == 0 || (df.is_infinite() && self.target.is_negligible(resolved)) {
                return Ok(0.0);
            }
            let remaining = (variance - resolved).max(1e-16 * variance);
            Ok(Experiment::new(cuts, df, &tails[&rows], resolved, remaining)
                .ln_expected_divergence()
                .value
                .exp())
        })
    }

    /// Each candidate's PVSI, were it the only one collected.
    pub fn alone(&self, runtime: &Runtime) -> Result<Vec<f64>> {
        let zeros = vec![0.0; self.design.rows()];
        let prospects = runtime.map(pieces(self.candidates.count(), 16), |task| {
            let mut pool = self.pool(runtime, task.clone(), &zeros)?;
            Ok((0..task.len()).map(|unit| Self::prospect(&mut pool, unit)).collect::<Vec<_>>())
        })?;
        self.values(runtime, &prospects.concat())
    }

    /// Greedy picks by added value per cost, each with the PVSI of the batch so far.
    pub fn batch(&self, runtime: &Runtime, size: usize, costs: &[f64]) -> Result<Vec<(usize, f64)>> {
        let mut pool = self.pool(runtime, 0..self.candidates.count(), &vec![0.0; self.design.rows()])?;
        let mut open: Vec<usize> = (0..self.candidates.count()).collect();
        let mut picks: Vec<(usize, f64)> = Vec::new();
        while picks.len() < size && !open.is_empty() {
            let prospects: Vec<_> = open
                .iter()
                .map(|&unit| runtime.check().map(|()| Self::prospect(&mut pool, unit)))
                .collect::<Result<_>>()?;
            let gains: Vec<f64> =
                prospects.iter().map(|prospect| prospect.0 + pool.change.variance).collect();
            let thrift: Vec<f64> = gains.iter().zip(&open).map(|(gain, &unit)| gain / costs[unit]).collect();
            let shortlist = [highest(&thrift, SHORTLIST), highest(&gains, SHORTLIST)].concat();
            let totals =
                self.values(runtime, &shortlist.iter().map(|&index| prospects[index]).collect::<Vec<_>>())?;
            let so_far = picks.last().map_or(0.0, |pick| pick.1);
            let returns: Vec<f64> = totals
                .iter()
                .zip(&shortlist)
                .map(|(total, &index)| (total - so_far) / costs[open[index]])
                .collect();
            let winner = highest(&returns, 1).first().copied().unwrap_or(0);
            let unit = open.remove(shortlist[winner]);
            pool.toggle(unit);
            picks.push((unit, totals[winner]));
        }
        Ok(picks)
    }
}
