//! The projection on fixed effects, without their dummy variables.
//!
//! The factor with most levels, the *main* one, is eliminated by subtracting its level means. Let
//! dᵢ be row i's dummies for the other factors, and m their weighted mean in its main level, the
//! level's *profile*. The rest of the projection is A G A', where A has rows √wᵢ (dᵢ − m) and G is
//! a generalised inverse of the Schur complement A'A.

use super::inverse::Blocks;
use super::schur::{Layout, level_weights};
use crate::error::{Error, Result};
use crate::runtime::{Runtime, pieces};
use crate::units::Units;

/// Main levels per parallel task.
const LEVELS: usize = 2048;
/// A Schur complement of higher order may be ill-conditioned, so its projection is applied twice.
const WELL_CONDITIONED: usize = 100;

pub struct Effects<'a> {
    /// Zero for a row that is left out.
    pub(super) weights: &'a [f64],
    main: &'a [i32],
    pub(super) members: Units,
    pub(super) totals: Vec<f64>,
    /// The number of other factors.
    width: usize,
    columns: Vec<u32>,
    /// For each main level, ascending columns and their shares of its weight.
    pub(super) profiles: Vec<Vec<(usize, f64)>>,
    pub(super) inverse: Blocks,
    /// Of forming G, in the operations of a matrix product.
    pub(super) cost: f64,
    pub rank: usize,
}

impl<'a> Effects<'a> {
    /// Levels are numbered from 1. `None` if there are no factors.
    pub fn new(runtime: &Runtime, factors: &[&'a [i32]], weights: &'a [f64]) -> Result<Option<Self>> {
        if factors.iter().any(|codes| codes.len() != weights.len() || codes.iter().any(|&code| code < 1)) {
            return Err(Error::Input("an absorbed factor has no level for some row".into()));
        }
        let mut totals: Vec<_> = factors.iter().map(|codes| level_weights(codes, weights)).collect();
        let occupied = |totals: &[f64]| totals.iter().filter(|&&total| total > 0.0).count();
        let Some(largest) = (0..factors.len()).max_by_key(|&k| occupied(&totals[k])) else { return Ok(None) };
        let mut others = factors.to_vec();
        let (main, main_totals) = (others.remove(largest), totals.remove(largest));
        let layout = Layout::new(main, main_totals.len(), &others, &totals, weights);
        let mut effects = Self {
            inverse: Blocks::zeros(runtime, layout.blocks)?,
            weights,
            main,
            members: Units::from_codes(main, main_totals.len()),
            rank: occupied(&main_totals),
            totals: main_totals,
            width: others.len(),
            columns: layout.columns,
            profiles: Vec::new(),
            cost: 0.0,
        };
        let profiles = runtime.map(pieces(effects.totals.len(), LEVELS), |levels| {
            Ok(levels.map(|level| effects.profile(level)).collect::<Vec<_>>())
        })?;
        effects.profiles = profiles.into_iter().flatten().collect();
        let pairs: f64 = effects.profiles.iter().map(|profile| (profile.len() as f64).powi(2)).sum();
        effects.cost = effects.inverse.cost() + 15.0 * pairs;
        effects.accumulate_schur(runtime)?;
        effects.rank += effects.inverse.invert(runtime, &layout.floors)?;
        Ok(Some(effects))
    }

    #[inline(always)]
    pub(super) fn level(&self, row: usize) -> usize {
        self.main[row] as usize - 1
    }

    #[inline(always)]
    pub(super) fn dummies(&self, row: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.columns[row * self.width..(row + 1) * self.width].iter().map(|&column| column as usize)
    }

    fn profile(&self, level: usize) -> Vec<(usize, f64)> {
        let rows = self.members.rows(level);
        let mut entries = Vec::with_capacity(rows.len() * self.width);
        for &row in rows.iter().filter(|&&row| self.weights[row] > 0.0) {
            entries.extend(self.dummies(row).map(|column| (column, self.weights[row])));
        }
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
            later.0 == kept.0
        });
        // Where every row has the same dummies, dᵢ − m is exactly zero.
        if entries.len() == self.width {
            return Vec::new();
        }
        entries.iter_mut().for_each(|entry| entry.1 /= self.totals[level]);
        entries
    }

    /// Whether this row of A is not zero.
    #[inline(always)]
    pub(super) fn is_linked(&self, row: usize) -> bool {
        self.weights[row] > 0.0 && !self.profiles[self.level(row)].is_empty()
    }

    /// A'A = Σ wᵢ dᵢ dᵢ' over the rows, less Σ W m m' over the main levels.
    fn accumulate_schur(&mut self, runtime: &Runtime) -> Result<()> {
        for row in 0..self.weights.len() {
            if self.is_linked(row) {
                let dummies = &self.columns[row * self.width..(row + 1) * self.width];
                for &j in dummies {
                    let below = self.inverse.below_mut(j as usize);
                    let lower = dummies.iter().filter(|&&i| i >= j);
                    lower.for_each(|&i| below[(i - j) as usize] += self.weights[row]);
                }
            }
        }
        for (profile, total) in self.profiles.iter().zip(&self.totals) {
            runtime.check()?;
            for (place, &(j, share)) in profile.iter().enumerate() {
                let (below, weight) = (self.inverse.below_mut(j), total * share);
                profile[place..].iter().for_each(|&(i, other)| below[i - j] -= weight * other);
            }
        }
        Ok(())
    }

    /// Replaces unweighted values by their residuals on the effects, also unweighted.
    pub fn project_out(&self, values: &mut [f64]) {
        for _ in 0..if self.inverse.order() > WELL_CONDITIONED { 2 } else { 1 } {
            self.centre(values);
            let mut sums = vec![0.0; self.inverse.order()];
            let linked = || (0..self.weights.len()).filter(|&row| self.is_linked(row));
            for row in linked() {
                self.dummies(row).for_each(|column| sums[column] += self.weights[row] * values[row]);
            }
            let effects = self.inverse.times(&sums);
            let mean =
                |profile: &Vec<(usize, f64)>| profile.iter().map(|&(j, share)| share * effects[j]).sum();
            let means: Vec<f64> = self.profiles.iter().map(mean).collect();
            for row in linked() {
                values[row] -= self.dummies(row).map(|j| effects[j]).sum::<f64>() - means[self.level(row)];
            }
        }
    }

    fn centre(&self, values: &mut [f64]) {
        let mut means = vec![0.0; self.totals.len()];
        for ((value, weight), &code) in values.iter().zip(self.weights).zip(self.main) {
            means[code as usize - 1] += weight * value;
        }
        means.iter_mut().zip(&self.totals).for_each(|(mean, total)| *mean /= total.max(f64::MIN_POSITIVE));
        values.iter_mut().zip(self.main).for_each(|(value, &code)| *value -= means[code as usize - 1]);
    }

    /// Writes the projection's diagonal, wᵢ / W + wᵢ (dᵢ − m)' G (dᵢ − m).
    pub fn leverage(&self, runtime: &Runtime, out: &mut [f64]) -> Result<()> {
        let parts = runtime.map(pieces(self.totals.len(), LEVELS), |levels| {
            let (mut leverages, mut pulls) = (Vec::new(), vec![0.0; self.inverse.order()]);
            for level in levels {
                runtime.check()?;
                let centre = self.pull_on_profile(level, &mut pulls);
                leverages.extend(self.members.rows(level).iter().map(|&row| {
                    let own =
                        |i| self.dummies(row).map(|j| self.inverse.get(i, j)).sum::<f64>() - 2.0 * pulls[i];
                    let linked =
                        if self.is_linked(row) { self.dummies(row).map(own).sum::<f64>() } else { 0.0 };
                    self.weights[row] * (self.totals[level].recip() + linked + centre)
                }));
            }
            Ok(leverages)
        })?;
        let rows = (0..self.totals.len()).flat_map(|level| self.members.rows(level));
        rows.zip(parts.iter().flatten()).for_each(|(&row, leverage)| out[row] = *leverage);
        Ok(())
    }

    /// Writes G m at the profile's own columns, and returns m'G m.
    fn pull_on_profile(&self, level: usize, pulls: &mut [f64]) -> f64 {
        let profile = &self.profiles[level];
        profile.iter().for_each(|&(j, _)| pulls[j] = 0.0);
        for (place, &(j, share)) in profile.iter().enumerate() {
            let below = self.inverse.below(j);
            let mut own = below[0] * share;
            for &(i, other) in &profile[place + 1..] {
                own += below[i - j] * other;
                pulls[i] += below[i - j] * share;
            }
            pulls[j] += own;
        }
        profile.iter().map(|&(j, share)| share * pulls[j]).sum()
    }
}
