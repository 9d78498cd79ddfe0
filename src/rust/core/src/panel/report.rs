//! Each unit's measures and change, written straight into the caller's vectors.

use super::change::{Change, Estimate};
use crate::error::Result;
use crate::gaussian::influence::Caveats;
use crate::gaussian::score::Scorer;
use crate::measures::Measures;
use crate::runtime::{Runtime, pieces};
use std::ops::Range;

/// Units per parallel task, when each takes some linear algebra.
const UNITS: usize = 8;

pub struct Report<'a> {
    /// RVSI, PVSI, EVOIR and the p-value.
    measures: Vec<&'a mut [f64]>,
    /// A vector for each coefficient.
    change: Vec<&'a mut [f64]>,
    /// Under a hypothesis, its standard error and degrees of freedom without the unit.
    without: Vec<&'a mut [f64]>,
    /// The unit that the vectors start at.
    first: usize,
    pub caveats: Caveats,
}

/// Cuts every vector into pieces of this size, and gives them out a piece of each at a time.
fn cutter<'a>(vectors: &'a mut [&mut [f64]], size: usize) -> impl FnMut() -> Vec<&'a mut [f64]> {
    let mut chunks: Vec<_> = vectors.iter_mut().map(|vector| vector.chunks_mut(size)).collect();
    move || chunks.iter_mut().filter_map(Iterator::next).collect()
}

impl<'a> Report<'a> {
    /// `change` is column-major, with a row for each unit. `without` may hold empty vectors.
    pub fn new(measures: [&'a mut [f64]; 4], change: &'a mut [f64], without: [&'a mut [f64]; 2]) -> Self {
        let count = measures[0].len().max(1);
        Self {
            measures: measures.into(),
            change: change.chunks_mut(count).collect(),
            without: without.into_iter().filter(|vector| !vector.is_empty()).collect(),
            first: 0,
            caveats: Vec::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.measures[0].len()
    }

    #[inline(always)]
    pub(super) fn set_measures(&mut self, unit: usize, measures: &Measures) {
        let values = [measures.rvsi, measures.pvsi, measures.evoir, measures.p_value];
        self.measures.iter_mut().zip(values).for_each(|(vector, value)| vector[unit - self.first] = value);
        self.caveats.extend(measures.caveat.map(|caveat| (unit, caveat)));
    }

    #[inline(always)]
    pub(super) fn set_change(&mut self, unit: usize, change: impl Iterator<Item = f64>) {
        self.change.iter_mut().zip(change).for_each(|(vector, value)| vector[unit - self.first] = value);
    }

    pub(super) fn set(&mut self, unit: usize, change: &[f64], scored: (Measures, [f64; 2])) {
        self.set_measures(unit, &scored.0);
        self.set_change(unit, change.iter().copied());
        self.without.iter_mut().zip(scored.1).for_each(|(vector, value)| vector[unit - self.first] = value);
    }

    /// Runs `work` in parallel on consecutive units, and joins the lists of units that it returns.
    pub(super) fn in_parts(
        &mut self,
        runtime: &Runtime,
        size: usize,
        work: impl Fn(Range<usize>, &mut Report) -> Result<Vec<usize>> + Sync,
    ) -> Result<Vec<usize>> {
        let tasks = pieces(self.len(), size);
        let (mut measures, mut change) = (cutter(&mut self.measures, size), cutter(&mut self.change, size));
        let mut without = cutter(&mut self.without, size);
        let parts = tasks.map(|task| {
            let (first, caveats) = (task.start, Vec::new());
            (task, Report { measures: measures(), change: change(), without: without(), first, caveats })
        });
        let done = runtime.map(parts, |(task, mut part)| Ok((work(task, &mut part)?, part.caveats)))?;
        self.caveats.extend(done.iter().flat_map(|part| &part.1));
        Ok(done.into_iter().flat_map(|part| part.0).collect())
    }

    /// Scores these ascending units, and returns those for which `delete` gave no change.
    pub(super) fn fill(
        &mut self,
        runtime: &Runtime,
        estimate: &Estimate,
        scorer: &Scorer,
        units: &[usize],
        delete: impl Fn(usize) -> Result<Option<Change>> + Sync,
    ) -> Result<Vec<usize>> {
        if units.is_empty() {
            return Ok(Vec::new());
        }
        self.in_parts(runtime, UNITS.max(self.len() / 1024), |task, part| {
            let mut left = Vec::new();
            let later = &units[units.partition_point(|&unit| unit < task.start)..];
            for &unit in later.iter().take_while(|&&unit| unit < task.end) {
                runtime.check()?;
                match delete(unit)? {
                    Some(change) => part.set(unit, &change.coefficients, estimate.score(scorer, &change)?),
                    None => left.push(unit),
                }
            }
            Ok(left)
        })
    }
}
