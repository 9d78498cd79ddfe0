//! Greedy exact deletion, ranked afresh at each step (Kuschnig, Zens and Crespo Cuaresma 2021), and
//! exchanges that improve on it. Work is counted in operations, so that results never depend on
//! the machine.

use super::goal::{Criterion, Goal};
use super::sample::Sample;
use crate::error::Result;
use crate::runtime::{Runtime, Stream};
use crate::search::screen::highest;
use rand::RngExt;

pub struct Greedy<'a> {
    pub runtime: &'a Runtime,
    pub goal: Goal<'a>,
    pub criterion: Criterion,
    /// Operations left.
    pub budget: f64,
}

/// Exact trials for a step of an exchange, where guesses are not exact.
const EXCHANGE_TRIALS: usize = 6;

/// Shakes that may fail in a row before the search gives up.
const PATIENCE: usize = 80;

impl<'a> Greedy<'a> {
    pub fn margin(&self, sample: &Sample) -> f64 {
        self.goal.margin(sample.test())
    }

    /// What moving each unit is guessed to gain, among those that are in, or those that are out.
    fn gains(&mut self, sample: &Sample, are_in: bool) -> Vec<f64> {
        self.budget -= sample.regression.step_cost();
        let (now, guess) = (sample.test(), sample.guesser());
        let value = self.goal.value(self.criterion, now, now);
        let gain = |unit| match sample.has(unit) == are_in {
            true => value - self.goal.value(self.criterion, guess(unit), now),
            false => f64::NEG_INFINITY,
        };
        (0..sample.regression.units()).map(gain).collect()
    }

    /// The best of the `trials` units that are guessed to be best.
    fn best(&mut self, sample: &Sample, gains: &[f64], trials: usize) -> Option<usize> {
        let (now, needs_se) = (sample.test(), self.goal.needs_se(self.criterion));
        let Some(cost) = sample.trial_cost(needs_se) else { return highest(gains, 1).pop() };
        let mut best = (None, f64::INFINITY);
        for (tried, unit) in highest(gains, trials + EXCHANGE_TRIALS).into_iter().enumerate() {
            if tried >= trials && best.0.is_some() {
                break;
            }
            self.budget -= cost;
            let value = self.goal.value(self.criterion, sample.trial(unit, needs_se && trials > 1), now);
            if value < best.1 {
                best = (Some(unit), value);
            }
        }
        best.0
    }

    /// Deletes the best unit, or restores the one that is least missed.
    fn step(&mut self, sample: &mut Sample, deletes: bool) -> Result<bool> {
        self.runtime.check()?;
        let gains = self.gains(sample, deletes);
        let trials = if self.budget > 0.0 { EXCHANGE_TRIALS } else { 1 };
        Ok(self.best(sample, &gains, trials).is_some_and(|unit| sample.toggle(&[unit]) == 1))
    }

    /// Deletes units until `most` are gone, or with `stops` until the goal is met. As far as the
    /// budget allows, every unit is tried exactly at every step. Past that, fewer are tried, and
    /// then several are deleted at a time. Returns whether the budget sufficed.
    pub fn descend(&mut self, sample: &mut Sample, most: usize, stops: bool) -> Result<bool> {
        let (mut horizon, mut is_thorough) = (most, true);
        while sample.deleted.len() < most && !(stops && self.margin(sample) < 0.0) {
            self.runtime.check()?;
            let (room, now) = (most - sample.deleted.len(), sample.test());
            let gains = self.gains(sample, true);
            let ranked = highest(&gains, horizon.min(room));
            let mut left = if stops { self.goal.value(self.criterion, now, now) } else { f64::INFINITY };
            let is_enough = |unit: &usize| {
                left -= gains[*unit];
                left < 0.0
            };
            let needed = ranked.iter().position(is_enough).map_or(ranked.len(), |last| last + 1);
            horizon = 2 * needed + 16;
            let each_step = self.budget.max(0.0) / needed as f64;
            let steps = each_step / sample.regression.step_cost();
            let chosen = if steps < 1.0 && needed > 1 {
                is_thorough = false;
                ranked[..((3.0 / steps) as usize).min(3 * needed / 4)].to_vec()
            } else {
                let cost = sample.trial_cost(self.goal.needs_se(self.criterion));
                let trials = cost.map_or(1, |cost| (0.5 * each_step / cost) as usize);
                is_thorough &= cost.is_none() || trials >= gains.len();
                self.best(sample, &gains, trials.clamp(1, gains.len())).into_iter().collect()
            };
            if sample.toggle(&chosen) == 0 {
                break;
            }
        }
        Ok(is_thorough)
    }

    /// Swaps one deleted unit at a time for a better one.
    fn exchange(&mut self, sample: &mut Sample<'a>) -> Result<()> {
        while self.budget > 0.0 && self.margin(sample) >= 0.0 {
            let mut swapped = sample.clone();
            let has_moved = self.step(&mut swapped, true)? && self.step(&mut swapped, false)?;
            if !has_moved || self.margin(&swapped) >= (1.0 - 1e-9) * self.margin(sample) {
                break;
            }
            *sample = swapped;
        }
        Ok(())
    }

    /// Another set as large: some members are dropped at random, a few strong outsiders are forced
    /// in, and the rest are chosen greedily. Units that mask one another enter only this way.
    fn shaken(&mut self, whole: &Sample<'a>, set: &[usize], random: &mut Stream) -> Result<Sample<'a>> {
        let (mut kept, mut sample) = (set.to_vec(), whole.clone());
        let dropped = random.random_range(1..=set.len().min(4 + set.len() / 3));
        for _ in 0..dropped {
            kept.swap_remove(random.random_range(0..kept.len()));
        }
        self.budget -= kept.len() as f64 * sample.regression.downdate_cost();
        sample.toggle(&kept);
        for _ in 0..random.random_range(1..=dropped) {
            let mut gains = self.gains(&sample, true);
            set.iter().for_each(|&unit| gains[unit] = f64::NEG_INFINITY);
            let strong = highest(&gains, 1 << random.random_range(0..5));
            if !strong.is_empty() {
                sample.toggle(&[strong[random.random_range(0..strong.len())]]);
            }
        }
        while sample.deleted.len() < set.len() && self.step(&mut sample, true)? {}
        self.exchange(&mut sample)?;
        Ok(sample)
    }

    /// The smallest set that can be reached from `best` and meets the goal. If there is none, a
    /// set as large as `best` that comes closer.
    pub fn improve(
        &mut self,
        whole: &Sample<'a>,
        mut best: Sample<'a>,
        random: &mut Stream,
    ) -> Result<Sample<'a>> {
        let mut rival = best.clone();
        let mut failures = 0;
        while failures < PATIENCE && !rival.deleted.is_empty() {
            if self.margin(&rival) < 0.0 {
                (best, failures) = (rival.clone(), 0);
                if !self.step(&mut rival, false)? {
                    break;
                }
                self.exchange(&mut rival)?;
            } else if self.budget > rival.deleted.len() as f64 * rival.regression.step_cost() {
                let shaken = self.shaken(whole, &rival.deleted, random)?;
                let is_better = self.margin(&shaken) < (1.0 - 1e-9) * self.margin(&rival);
                (rival, failures) = if is_better { (shaken, 0) } else { (rival, failures + 1) };
            } else {
                break;
            }
        }
        Ok(if self.margin(&best) < 0.0 { best } else { rival })
    }
}
