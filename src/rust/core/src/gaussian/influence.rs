//! Runs the kernel over all rows or all groups.

use super::Problem;
use super::columns::ShiftColumns;
pub use super::columns::{Caveats, Columns};
use super::components::{Components, Tally};
use super::deletion::Deletion;
use super::design::UnitRows;
use super::score::Scorer;
use super::specification::Setup;
use super::target::Target;
use crate::error::{Result, require};
use crate::measures::Measures;
use crate::numeric::dense::{column, multiply};
use crate::numeric::simd::dispatch;
use crate::numeric::triangle::{BLOCK, TASK};
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::{Mat, MatRef};
use std::ops::Range;

pub struct RowPosterior {
    pub row: usize,
    pub leverage: f64,
    pub fixed_leverage: f64,
    pub residual: f64,
}

/// A model that the Gaussian problem only approximates, and that corrects the measures.
pub trait Reviser: Sync {
    fn revise_row(&self, posterior: &RowPosterior, target: &Target, measures: &mut Measures);

    fn revise_group(
        &self,
        problem: &Problem,
        rows: &[usize],
        unit: &UnitRows,
        target: &Target,
        measures: &mut Measures,
    ) -> Result<()>;
}

fn row_squares(matrix: MatRef<'_, f64>) -> [f64; BLOCK] {
    dispatch(
        #[inline(always)]
        || {
            let mut squares = [0.0; BLOCK];
            for j in 0..matrix.ncols() {
                let values = column(matrix, j);
                squares.iter_mut().zip(values).for_each(|(square, value)| *square += value * value);
            }
            squares
        },
    )
}

/// Consecutive whitened rows.
pub struct RowBlock<'a> {
    pub rows: Range<usize>,
    pub fixed: MatRef<'a, f64>,
    pub fixed_leverage: &'a [f64],
    pub leverage: &'a [f64],
}

impl Problem<'_> {
    pub fn for_each_block(
        &self,
        task: Range<usize>,
        mut visit: impl FnMut(RowBlock) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = Mat::zeros(BLOCK, self.design.fixed());
        let mut zeros = Vec::new();
        for block in pieces(task.len(), BLOCK) {
            let (rows, len) = (task.start + block.start..task.start + block.end, block.len());
            self.design.fill_range(rows.clone(), buffer.subrows_mut(0, len));
            let fixed_leverage = row_squares(buffer.subrows(0, len));
            let mut leverage = fixed_leverage;
            if let Some(random) = self.design.random() {
                random.add_leverage(rows.start, &mut leverage[..len], &mut zeros);
            }
            visit(RowBlock {
                rows,
                fixed: buffer.subrows(0, len),
                fixed_leverage: &fixed_leverage,
                leverage: &leverage,
            })?;
        }
        Ok(())
    }

    pub fn deletion(&self, runtime: &Runtime, rows: &[usize], target: &Target) -> Result<Option<Deletion>> {
        Deletion::new(&self.design.unit(runtime, rows, self.residuals)?, target, self.noise)
    }
}

/// One pass over the units.
pub struct Pass<'a, R> {
    pub setup: &'a Setup<'a>,
    pub components: &'a Components<'a>,
    pub reviser: Option<&'a R>,
}

/// What a pass finds beside its columns.
pub struct Summary {
    pub caveats: Caveats,
    /// Each component's squared shifts, summed over the units.
    pub shift_squares: Vec<f64>,
}

/// Some consecutive units, and where their results go.
struct Task<'a> {
    units: Range<usize>,
    measures: Columns<'a>,
    shifts: ShiftColumns<'a>,
    caveats: Caveats,
    tally: Tally,
}

impl Task<'_> {
    #[inline]
    fn record(&mut self, unit: usize, measures: &Measures) {
        self.measures.set(unit - self.units.start, measures);
        if let Some(caveat) = measures.caveat {
            self.caveats.push((unit, caveat));
        }
    }
}

impl<R: Reviser> Pass<'_, R> {
    /// Scores the `units`, or else every row.
    pub fn run(
        &self,
        runtime: &Runtime,
        units: Option<&Units>,
        mut measures: Columns,
        mut shifts: ShiftColumns,
    ) -> Result<Summary> {
        let Setup { problem, target, .. } = self.setup;
        let count = units.map_or(problem.design.rows(), Units::count);
        require(measures.rvsi.len() == count && shifts.shift.len() == count, "each unit needs one result")?;
        // A task reads every component, so where those are many it takes several groups.
        let fewest = if self.components.are_many() { count.div_ceil(4).clamp(1, 32) } else { 1 };
        let size = if units.is_some() { (count / 256).clamp(fewest, BLOCK) } else { TASK };
        let scorer = Scorer::new(target, problem.noise);
        let outputs = pieces(count, size).map(|piece| {
            (measures.take(piece.len()), shifts.take(piece.len(), problem.design.fixed()), piece)
        });
        let found = runtime.map(outputs, |(measures, shifts, piece)| {
            let tally = self.components.tally(piece.len());
            let mut task = Task { units: piece.clone(), measures, shifts, caveats: Vec::new(), tally };
            match units {
                Some(units) => self.groups(runtime, &scorer, units, &mut task)?,
                None => {
                    problem.for_each_block(piece, |block| self.rows(runtime, &scorer, block, &mut task))?
                }
            }
            Ok((task.caveats, task.tally.into_total()))
        })?;
        let (caveats, totals): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let total =
            totals.into_iter().fold(self.components.tally(0).into_total(), |total, part| total + part);
        Ok(Summary { caveats: caveats.concat(), shift_squares: self.components.squares(total.as_ref()) })
    }

    fn rows(&self, runtime: &Runtime, scorer: &Scorer, block: RowBlock, task: &mut Task) -> Result<()> {
        let Setup { problem, target, .. } = self.setup;
        let loadings = target.isotropic.is_none().then(|| target.loadings(block.fixed));
        let (loadings, scale, squares) = match &loadings {
            Some(loadings) => (loadings.as_ref(), 1.0, &row_squares(loadings.as_ref())[..]),
            None => (block.fixed, target.map[(0, 0)], block.fixed_leverage),
        };
        let residuals = &problem.residuals[block.rows.clone()];
        let score = |k: usize| {
            scorer.row(block.leverage[k], residuals[k], scale * loadings[(k, 0)], scale * scale * squares[k])
        };
        let mut scored: Vec<_> = (0..residuals.len()).map(score).collect();
        scorer.finish_rows(&mut scored);
        let mut sizes = [None; BLOCK];
        for (k, row) in block.rows.clone().enumerate() {
            let (leverage, residual) = (block.leverage[k], residuals[k]);
            let mut measures = if let Some(measures) = scored[k] {
                sizes[k] = Some(residual / (1.0 - leverage));
                if target.cuts.is_some() {
                    let classes = scorer.row_classes(leverage, residual, scale * loadings[(k, 0)]);
                    task.shifts.set_classes(row - task.units.start, measures.rvsi, classes);
                }
                measures
            } else {
                // All that the row says is about a coefficient of its own.
                let deletion = problem.deletion(runtime, &[row], target)?;
                sizes[k] = deletion.as_ref().map(|_| 0.0);
                self.score_deletion(scorer, deletion.as_ref(), row, task)?
            };
            if let Some(reviser) = self.reviser {
                let posterior =
                    RowPosterior { row, leverage, fixed_leverage: block.fixed_leverage[k], residual };
                reviser.revise_row(&posterior, target, &mut measures);
            }
            task.record(row, &measures);
        }
        self.record_shifts(block.rows.start, block.fixed, &sizes[..residuals.len()], None, task);
        runtime.check()
    }

    fn groups(&self, runtime: &Runtime, scorer: &Scorer, units: &Units, task: &mut Task) -> Result<()> {
        let Setup { problem, target, .. } = self.setup;
        let mut changes = Mat::zeros(task.units.len(), problem.design.fixed());
        let mut sizes = vec![Some(1.0); task.units.len()];
        for (k, unit) in task.units.clone().enumerate() {
            runtime.check()?;
            let rows = units.rows(unit);
            if rows.is_empty() {
                if target.cuts.is_some() {
                    task.shifts.set_classes(k, 0.0, scorer.classes.zip(scorer.classes));
                }
                task.record(unit, &Measures::no_effect());
                continue;
            }
            let whitened = problem.design.unit(runtime, rows, problem.residuals)?;
            let (deletion, change) = Deletion::with_change(&whitened, target, problem.noise)?.unzip();
            let mut measures = self.score_deletion(scorer, deletion.as_ref(), unit, task)?;
            if let Some(reviser) = self.reviser {
                reviser.revise_group(problem, rows, &whitened, target, &mut measures)?;
            }
            task.record(unit, &measures);
            match change {
                Some(change) => change.iter().enumerate().for_each(|(j, value)| changes[(k, j)] = *value),
                None => sizes[k] = None,
            }
        }
        self.record_shifts(task.units.start, changes.as_ref(), &sizes, Some(units), task);
        Ok(())
    }

    fn score_deletion(
        &self,
        scorer: &Scorer,
        deletion: Option<&Deletion>,
        unit: usize,
        task: &mut Task,
    ) -> Result<Measures> {
        let measures = scorer.unit(deletion)?;
        if self.setup.target.cuts.is_some() {
            task.shifts.set_classes(unit - task.units.start, measures.rvsi, scorer.classes(deletion));
        }
        Ok(measures)
    }

    /// For the units from `first` on, whose whitened changes are `sizes` times `directions`. A
    /// unit has no size if the target is unidentified without it.
    fn record_shifts(
        &self,
        first: usize,
        directions: MatRef<f64>,
        sizes: &[Option<f64>],
        units: Option<&Units>,
        task: &mut Task,
    ) {
        let (components, offset) = (self.components, first - task.units.start);
        let known: Vec<f64> = sizes.iter().map(|size| size.unwrap_or(0.0)).collect();
        for (k, largest) in components.largest(directions, &known, &mut task.tally).into_iter().enumerate() {
            let largest = sizes[k].map(|size| {
                if !components.is_shortlisted() {
                    return largest;
                }
                let row = [first + k];
                let rows = units.map_or(&row[..], |units| units.rows(first + k));
                components.or_own(largest, rows, |j| size * directions[(k, j)])
            });
            task.shifts.set(
                offset + k,
                components,
                largest.map(|largest| (largest, components.without(largest))),
            );
        }
        if !task.shifts.changes.is_empty() {
            let changes = multiply(directions, self.setup.transform.transpose());
            for (k, (change, size)) in changes.row_iter().zip(sizes).enumerate() {
                task.shifts
                    .set_change(offset + k, change.iter().map(|value| value * size.unwrap_or(f64::NAN)));
            }
        }
    }
}
