//! The fewest units whose deletion meets a goal.

use super::goal::{Criterion, Goal, Test};
use super::greedy::Greedy;
use super::proof::{affordable_size, enumerate, is_ruled_out};
use super::regression::Regression;
use super::sample::Sample;
use crate::error::Result;
use crate::runtime::{Runtime, stream};

const PATH_POINTS: usize = 60;

pub struct Found {
    /// The set that meets the goal, or else the one that came closest. The strongest are first.
    pub units: Vec<usize>,
    pub is_met: bool,
    pub is_minimal: bool,
}

impl Regression<'_> {
    fn whole(&self) -> Sample<'_> {
        Sample::new(self, self.given.residuals)
    }

    /// The criteria of the greedy descents, the budget of each, and that of the exchanges.
    fn plan(&self, goal: &Goal) -> (&'static [Criterion], f64, f64) {
        let all = &[Criterion::Margin, Criterion::Ratio, Criterion::Estimate];
        if !self.affords_many_steps() {
            return (&all[..1], 0.25 * self.budget, 0.0);
        }
        (&all[..2 + usize::from(goal.side != 0.0)], self.budget, self.budget)
    }

    pub fn fewest(&self, runtime: &Runtime, goal: Goal, most: usize) -> Result<Found> {
        let whole = self.whole();
        let merit = |sample: &Sample| {
            let margin = goal.margin(sample.test());
            (if margin < 0.0 { sample.deleted.len() } else { usize::MAX }, margin)
        };
        let mut best = whole.clone();
        let (criteria, budget, exchange_budget) = self.plan(&goal);
        for &criterion in criteria {
            let mut sample = whole.clone();
            Greedy { runtime, goal, criterion, budget }.descend(
                &mut sample,
                most.min(merit(&best).0),
                true,
            )?;
            best = if merit(&sample) < merit(&best) { sample } else { best };
        }
        let is_bounded = |size: usize| size == 0 || is_ruled_out(&whole, &goal, size);
        let smaller = |best: &Sample| most.min(merit(best).0.saturating_sub(1));
        let mut is_minimal = is_bounded(smaller(&best));
        if !is_minimal {
            let mut greedy = Greedy { runtime, goal, criterion: Criterion::Margin, budget: exchange_budget };
            let before = smaller(&best);
            best = greedy.improve(&whole, best, &mut stream(1, 0))?;
            is_minimal = smaller(&best) < before && is_bounded(smaller(&best));
        }
        if !is_minimal {
            let depth = affordable_size(&whole, &goal, smaller(&best), self.budget);
            for size in (1..=depth).filter(|&size| !is_bounded(size)) {
                let (margin, units) = enumerate(runtime, &whole, &goal, 0, size)?;
                if margin < 0.0 {
                    best = whole.clone();
                    best.toggle(&units);
                    break;
                }
            }
            is_minimal = depth >= smaller(&best);
        }
        runtime.reach_if(self.limit, !is_minimal);
        let (is_met, guess) = (merit(&best).1 < 0.0, whole.guesser());
        let mut ranked: Vec<_> = best.deleted.iter().map(|&unit| (goal.margin(guess(unit)), unit)).collect();
        ranked.sort_by(|first, second| first.0.total_cmp(&second.0));
        let units = ranked.into_iter().map(|entry| entry.1).collect();
        Ok(Found { units, is_met, is_minimal: is_met && is_minimal })
    }

    /// The units in the order of greedy deletion by the t statistic, after those of `start`.
    pub fn greedy_order(
        &self,
        runtime: &Runtime,
        goal: Goal,
        start: &[usize],
        size: usize,
    ) -> Result<Vec<usize>> {
        let mut sample = self.whole();
        sample.toggle(start);
        Greedy { runtime, goal, criterion: Criterion::Ratio, budget: self.budget }.descend(
            &mut sample,
            size,
            false,
        )?;
        Ok(sample.deleted)
    }

    /// The test as the units are deleted in turn, at as many sizes as a plot needs.
    pub fn path(&self, runtime: &Runtime, units: &[usize]) -> Result<Vec<(usize, Test)>> {
        let points = ((0.2 * self.budget / self.step_cost()) as usize).clamp(5, PATH_POINTS);
        let mut sample = self.whole();
        let mut delete = |some: &[usize]| {
            runtime.check()?;
            sample.toggle(some);
            Ok((sample.deleted.len(), sample.test()))
        };
        units.chunks(units.len().div_ceil(points).max(1)).map(&mut delete).collect()
    }

    /// The exact test without each of these units alone.
    pub fn without_each(&self, runtime: &Runtime, units: &[usize]) -> Result<Vec<Test>> {
        let whole = self.whole();
        // Only a sandwich needs a pass over the rows for each unit.
        let cost = if self.given.errors.is_sandwich() { self.step_cost() } else { 0.0 };
        let affordable = ((self.budget.max(1.0) / cost) as usize).max(3);
        runtime.reach_if(self.limit, affordable < units.len());
        runtime.map(units.iter().take(affordable), |&unit| Ok(whole.trial(unit, true)))
    }
}
