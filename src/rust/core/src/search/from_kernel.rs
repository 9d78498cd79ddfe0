//! Influential sets under the Gaussian kernel.

use super::screen::Screen;
use super::subsets::{Best, Objective};
use crate::distribution::student::Tail;
use crate::error::Result;
use crate::gaussian::Problem;
use crate::gaussian::deletion::LOST;
use crate::gaussian::sequential::{Change, Pool};
use crate::gaussian::target::Target;
use crate::hypothesis::classes::Probabilities;
use crate::numeric::triangle::TASK;
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::Mat;

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    Influence,
    /// Raise another class above the one that now leads.
    Overturn,
}

/// The posterior given all the data, when the problem searched has already lost some units.
pub struct Reference {
    pub centre: Vec<f64>,
    pub probabilities: Option<Probabilities>,
}

#[derive(Clone)]
struct Deleting<'a> {
    pool: Pool<'a>,
    value: &'a (dyn Fn(&Change) -> f64 + Sync),
}

impl Objective for Deleting<'_> {
    fn units(&self) -> usize {
        self.pool.units()
    }

    fn trial(&mut self, unit: usize) -> f64 {
        self.pool.trial(unit).map(self.value).filter(|value| !value.is_nan()).unwrap_or(f64::NEG_INFINITY)
    }

    fn toggle(&mut self, unit: usize) {
        self.pool.toggle(unit);
    }

    fn trial_cost(&self) -> f64 {
        self.pool.trial_cost()
    }
}

fn screen(runtime: &Runtime, problem: &Problem, target: &Target, units: &Units) -> Result<Screen> {
    let (count, components) = (units.count(), target.map.nrows());
    runtime.reserve(count * components)?;
    let (mut shifts, mut expected_shifts) = (Mat::zeros(components, count), vec![0.0; count]);
    let are_rows = count == problem.design.rows() && (0..count).all(|unit| units.rows(unit) == [unit]);
    let chunk = if are_rows { TASK } else { 1 };
    let mut unassigned = Some(shifts.as_mut());
    let outputs = pieces(count, chunk).filter_map(|task| {
        let (first, later) = unassigned.take()?.split_at_col_mut(task.len());
        unassigned = Some(later);
        Some((task, first))
    });
    runtime.map(
        outputs.zip(expected_shifts.chunks_mut(chunk)),
        |((task, mut shifts), expected_shifts)| {
            if !are_rows {
                let rows = units.rows(task.start);
                if let Some(deletion) =
                    if rows.is_empty() { None } else { problem.deletion(runtime, rows, target)? }
                {
                    deletion.shift.iter().enumerate().for_each(|(k, value)| shifts[(k, 0)] = *value);
                    expected_shifts[0] = deletion.spread.norm_l2();
                }
                return Ok(());
            }
            problem.for_each_block(task.clone(), |block| {
                let loadings = target.loadings(block.fixed);
                for (k, row) in block.rows.enumerate().filter(|(k, _)| block.leverage[*k] < 1.0 - LOST) {
                    let left = 1.0 - block.leverage[k];
                    (0..components).for_each(|j| {
                        shifts[(j, row - task.start)] = loadings[(k, j)] * problem.residuals[row] / left
                    });
                    expected_shifts[row - task.start] =
                        (loadings.row(k).iter().map(|value| value * value).sum::<f64>() / left).sqrt();
                }
                Ok(())
            })
        },
    )?;
    let mean_rows =
        (problem.design.rows() as f64 / count as f64).clamp(1.0, 4.0 * problem.design.fixed() as f64);
    Ok(Screen { shifts, expected_shifts, mean_rows })
}

pub fn search(
    runtime: &Runtime,
    problem: &Problem,
    target: &Target,
    units: &Units,
    size: usize,
    aim: Aim,
    reference: Option<&Reference>,
) -> Result<(Best, usize)> {
    let noise = problem.noise;
    let tail = Tail::new(noise.df());
    let classes_after = |change: &Change| {
        let rest = noise.without(-change.squares, -change.degrees);
        let scale = (rest.variance() * (target.size + change.variance)).sqrt();
        let cuts = target.cuts?.standardised(target.centre[0] + change.shift[0], scale);
        // With this many degrees of freedom, losing a few cannot change which set wins.
        let is_close = rest.df() > 2000.0 && rest.df() >= 0.95 * noise.df();
        (rest.df() >= 1.0 && scale > 0.0).then(|| {
            if is_close {
                cuts.probabilities(|t| tail.ln_beyond(t))
            } else {
                cuts.probabilities_at(rest.df())
            }
        })
    };
    let unchanged = Change { shift: vec![0.0], ..Change::default() };
    let full = reference.map_or_else(|| classes_after(&unchanged), |reference| reference.probabilities);
    let away: Vec<f64> = target
        .centre
        .iter()
        .zip(reference.map_or(&target.centre, |reference| &reference.centre))
        .map(|(here, there)| here - there)
        .collect();
    let value = |change: &Change| match full {
        None => change.shift.iter().zip(&away).map(|(shift, away)| shift * (shift + 2.0 * away)).sum(),
        Some(full) => classes_after(change).map_or(f64::NAN, |rest| match aim {
            Aim::Influence => rest.ln_divergence(&full).max(f64::MIN),
            Aim::Overturn => rest.ln_rival(full.leader()) - rest.ln()[full.leader()],
        }),
    };
    screen(runtime, problem, target, units)?.search(runtime, size, |pool| {
        let rows: Vec<&[usize]> = pool.iter().map(|&unit| units.rows(unit)).collect();
        Ok(Deleting {
            pool: Pool::new(runtime, problem.design, problem.residuals, target, &rows, true)?,
            value: &value,
        })
    })
}
