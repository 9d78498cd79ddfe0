//! Runs the kernel over all rows or all groups.

use super::Problem;
use super::deletion::Deletion;
use super::design::TASK;
use super::score::Scorer;
use super::target::Target;
use crate::error::Result;
use crate::glm::working::{RowPosterior, Working};
use crate::measures::{Caveat, Measures};
use crate::numeric::dense::column;
use crate::numeric::simd::dispatch;
use crate::numeric::triangle::BLOCK;
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::{Mat, MatRef};
use std::ops::Range;

/// The caller's own vectors, so that a million rows are written once.
pub struct Columns<'a> {
    pub rvsi: &'a mut [f64],
    pub pvsi: &'a mut [f64],
    pub evoir: &'a mut [f64],
    pub p_value: &'a mut [f64],
}

/// The units that have a caveat.
pub type Caveats = Vec<(usize, Caveat)>;

impl<'a> Columns<'a> {
    fn chunks(self, size: usize) -> impl Iterator<Item = Columns<'a>> {
        let first = self.rvsi.chunks_mut(size).zip(self.pvsi.chunks_mut(size));
        let second = self.evoir.chunks_mut(size).zip(self.p_value.chunks_mut(size));
        first.zip(second).map(|((rvsi, pvsi), (evoir, p_value))| Columns { rvsi, pvsi, evoir, p_value })
    }

    #[inline]
    fn set(&mut self, index: usize, measures: &Measures) {
        (self.rvsi[index], self.pvsi[index]) = (measures.rvsi, measures.pvsi);
        (self.evoir[index], self.p_value[index]) = (measures.evoir, measures.p_value);
    }

    pub fn fill(mut self, measures: &[Measures]) -> Caveats {
        measures.iter().enumerate().for_each(|(index, measures)| self.set(index, measures));
        measures.iter().enumerate().filter_map(|(index, measures)| Some((index, measures.caveat?))).collect()
    }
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

    /// `working` describes the GLM that the problem approximates, if it is one.
    pub fn row_influence(
        &self,
        runtime: &Runtime,
        target: &Target,
        working: Option<&Working>,
        out: Columns,
    ) -> Result<Caveats> {
        let scorer = Scorer::new(target, self.noise);
        let caveats =
            runtime.map(pieces(self.design.rows(), TASK).zip(out.chunks(TASK)), |(task, mut out)| {
                let mut caveats = Vec::new();
                self.for_each_block(task.clone(), |block| {
                    let loadings = target.isotropic.is_none().then(|| target.loadings(block.fixed));
                    let (loadings, scale, squares) = match &loadings {
                        Some(loadings) => (loadings.as_ref(), 1.0, &row_squares(loadings.as_ref())[..]),
                        None => (block.fixed, target.map[(0, 0)], block.fixed_leverage),
                    };
                    let score = |(k, row): (usize, usize)| {
                        scorer.row(
                            block.leverage[k],
                            self.residuals[row],
                            scale * loadings[(k, 0)],
                            scale * scale * squares[k],
                        )
                    };
                    let mut scored: Vec<_> = block.rows.clone().enumerate().map(score).collect();
                    scorer.finish_rows(&mut scored);
                    for (k, row) in block.rows.enumerate() {
                        let (leverage, residual) = (block.leverage[k], self.residuals[row]);
                        let mut measures = match scored[k] {
                            Some(measures) => measures,
                            None => scorer.unit(self.deletion(runtime, &[row], target)?.as_ref())?,
                        };
                        if let Some(working) = working {
                            let posterior = RowPosterior {
                                row,
                                leverage,
                                fixed_leverage: block.fixed_leverage[k],
                                residual,
                            };
                            working.revise_row(&posterior, target, &mut measures);
                        }
                        out.set(row - task.start, &measures);
                        if let Some(caveat) = measures.caveat {
                            caveats.push((row, caveat));
                        }
                    }
                    runtime.check()
                })?;
                Ok(caveats)
            })?;
        Ok(caveats.concat())
    }

    pub fn group_influence(
        &self,
        runtime: &Runtime,
        target: &Target,
        working: Option<&Working>,
        units: &Units,
    ) -> Result<Vec<Measures>> {
        let scorer = Scorer::new(target, self.noise);
        runtime.map(0..units.count(), |unit| {
            let rows = units.rows(unit);
            if rows.is_empty() {
                return Ok(Measures::no_effect());
            }
            let whitened = self.design.unit(runtime, rows, self.residuals)?;
            let mut measures = scorer.unit(Deletion::new(&whitened, target, self.noise)?.as_ref())?;
            if let Some(working) = working {
                working.revise_group(self, rows, &whitened, target, &mut measures)?;
            }
            Ok(measures)
        })
    }
}
