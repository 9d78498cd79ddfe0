//! Where to start looking for an influential set, judged from single deletions.

use super::subsets::{Best, Objective, affordable_size, enumerate, local_search};
use crate::error::Result;
use crate::numeric::dense::apply;
use crate::numeric::simd::add_scaled;
use crate::runtime::{Limit, Runtime};
use faer::Mat;

pub struct Screen {
    /// A column per unit: the shift of the target when the unit alone is deleted.
    pub shifts: Mat<f64>,
    /// The size of shift that each unit was expected to cause, up to a common factor.
    pub expected_shifts: Vec<f64>,
    /// Rows that each unit would add to a pool.
    pub mean_rows: f64,
}

#[derive(Clone, Copy)]
enum Start {
    /// One influential unit, then greedy growth.
    Alone(usize),
    /// The units that push furthest along this unit's shift, or against it.
    Aligned(usize, f64),
    /// The same, but ignoring the size of residuals, which masking hides.
    Masked(usize, f64),
}

/// Indices of the `count` highest scores, highest first.
pub fn highest(scores: &[f64], count: usize) -> Vec<usize> {
    let order = |a: &usize, b: &usize| scores[*b].total_cmp(&scores[*a]).then(a.cmp(b));
    let (mut kept, mut floor) = (Vec::new(), f64::NEG_INFINITY);
    for (index, &score) in scores.iter().enumerate() {
        if score > floor {
            kept.push(index);
            if kept.len() > 2 * count + 16 {
                floor = scores[*kept.select_nth_unstable_by(count, order).1];
                kept.truncate(count + 1);
            }
        }
    }
    kept.sort_unstable_by(order);
    kept.truncate(count);
    kept
}

impl Screen {
    fn along(&self, direction: &[f64]) -> Vec<f64> {
        apply(self.shifts.transpose(), direction)
    }

    /// All units in order of promise for this start, and how many of them form the seed.
    fn ranking(&self, start: Start, norms: &[f64], size: usize, count: usize) -> (Vec<usize>, usize) {
        let (Start::Alone(anchor) | Start::Aligned(anchor, _) | Start::Masked(anchor, _)) = start;
        let sign = if let Start::Aligned(_, sign) | Start::Masked(_, sign) = start { sign } else { 1.0 };
        let mut direction: Vec<f64> = self.shifts.col(anchor).iter().map(|value| sign * value).collect();
        let mut scores = self.along(&direction);
        match start {
            Start::Alone(_) => scores[anchor] = f64::INFINITY,
            Start::Masked(..) => (0..scores.len())
                .for_each(|unit| scores[unit] *= self.expected_shifts[unit] / norms[unit].max(1e-300)),
            Start::Aligned(..) => {
                for _ in 0..4 {
                    direction.fill(0.0);
                    highest(&scores, size)
                        .iter()
                        .for_each(|&unit| add_scaled(&mut direction, 1.0, self.shifts.col_as_slice(unit)));
                    scores = self.along(&direction);
                }
            }
        }
        (highest(&scores, count), if matches!(start, Start::Alone(_)) { 1 } else { size })
    }

    /// The best set of each size, and the largest size up to which all sets were tried.
    /// `objective_on` builds the objective for a pool of units.
    pub fn search<O: Objective>(
        &self,
        runtime: &Runtime,
        size: usize,
        objective_on: impl Fn(&[usize]) -> Result<O> + Sync,
    ) -> Result<(Best, usize)> {
        let units = self.expected_shifts.len();
        let norms: Vec<f64> = self.shifts.col_iter().map(|shift| shift.norm_l2()).collect();
        let room = ((1500.0 / self.mean_rows) as usize).min(3 * size + 100).max(size + 10);
        let all: Vec<usize> = (0..units).collect();
        let seconds = runtime.seconds(Limit::Sets);
        // The objective on every unit costs the square of their number.
        let whole = (units as f64 <= 2.0 * room as f64 * seconds.sqrt().max(1.0))
            .then(|| objective_on(&all))
            .transpose()?;
        let depth = whole.as_ref().map_or(0, |objective| affordable_size(objective, size, seconds));
        let exact = whole
            .as_ref()
            .map_or(Ok(Best::new(size)), |objective| enumerate(runtime, objective, depth, size))?;
        if depth == size {
            return Ok((exact, depth));
        }
        runtime.reach_if(Limit::Sets, depth < size.min(units));
        let strongest = highest(&norms, room / 4);
        let trial_cost = whole
            .as_ref()
            .map_or_else(|| objective_on(&strongest).map(|o| o.trial_cost()), |o| Ok(o.trial_cost()))?;
        let search_cost = 40.0 * (size * room.min(units)) as f64 * trial_cost;
        let anchors =
            ((6e8 * seconds / search_cost / 5.0) as usize).clamp(2, if units > 5000 { 6 } else { 40 });
        let widest = highest(&self.expected_shifts, anchors);
        let starts = highest(&norms, anchors).into_iter().zip(widest).flat_map(|(strong, wide)| {
            let both = |sign| [Start::Aligned(strong, sign), Start::Masked(wide, sign)];
            both(1.0).into_iter().chain(both(-1.0)).chain([Start::Alone(strong)])
        });
        let found = runtime.map(starts, |start| {
            let (mut pool, seeded) = self.ranking(start, &norms, size, room);
            if let Some(objective) = &whole {
                return local_search(runtime, objective.clone(), &pool[..seeded.min(pool.len())], size);
            }
            let extra: Vec<usize> = strongest.iter().copied().filter(|unit| !pool.contains(unit)).collect();
            pool.extend(extra);
            Ok(local_search(runtime, objective_on(&pool)?, &all[..seeded], size)?.renamed(&pool))
        })?;
        Ok((found.into_iter().fold(exact, Best::merged), depth))
    }
}
