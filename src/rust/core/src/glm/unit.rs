//! A unit's rows under each posterior draw.
//!
//! A level of a random effect that no other row informs is the unit's own. Its effects are
//! integrated out when the unit is deleted, and drawn afresh when the unit is simulated.

use super::model::{Draws, Model};
use crate::error::Result;
use crate::numeric::dense::{column, multiply};
use crate::numeric::simd::add_scaled;
use crate::runtime::{Runtime, Stream};
use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::collections::BTreeMap;
use std::ops::Range;

pub struct Unit<'a> {
    pub model: &'a Model<'a>,
    pub draws: &'a Draws<'a>,
    pub rows: &'a [usize],
    /// For each own `(term, level)`, the first of its columns in `fresh`.
    pub(super) own: BTreeMap<(usize, usize), usize>,
    pub(super) fresh: Mat<f64>,
}

impl<'a> Unit<'a> {
    pub fn new(
        runtime: &Runtime,
        model: &'a Model<'a>,
        draws: &'a Draws<'a>,
        rows: &'a [usize],
        stream: &mut Stream,
    ) -> Result<Self> {
        let mut inside = BTreeMap::new();
        for (index, term) in model.terms.iter().enumerate() {
            for &row in rows {
                *inside.entry((index, term.levels[row])).or_insert(0) +=
                    usize::from(row < model.responses.len());
            }
        }
        let (mut own, mut width) = (BTreeMap::new(), 0);
        for ((index, level), _) in
            inside.into_iter().filter(|((index, level), count)| model.terms[*index].sizes[*level] == *count)
        {
            own.insert((index, level), width);
            width += model.terms[index].width();
        }
        runtime.reserve(width * (draws.count() + width))?;
        let mut fresh = Mat::zeros(draws.count(), width);
        for (&(index, _), &first) in &own {
            let (k, root) = (model.terms[index].width(), draws.roots[index]);
            for (b, draw) in (0..k).flat_map(|b| (0..draws.count()).map(move |draw| (b, draw))) {
                let normal: f64 = stream.sample(StandardNormal);
                (b..k).for_each(|a| fresh[(draw, first + a)] += root[(draw, b * k + a)] * normal);
            }
        }
        Ok(Self { model, draws, rows, own, fresh })
    }

    pub fn has_own_effects(&self) -> bool {
        !self.own.is_empty()
    }

    pub fn fresh_effects(&self, draw: usize) -> Vec<f64> {
        self.fresh.row(draw).iter().copied().collect()
    }

    pub fn responses(&self) -> Vec<f64> {
        self.rows.iter().map(|&row| self.model.responses[row]).collect()
    }

    /// Linear predictors, a row per draw and a column per data row, with fresh own effects or none.
    pub(super) fn predictors(&self, rows: &[usize], draws: Range<usize>, with_own: bool) -> Mat<f64> {
        let x = Mat::from_fn(self.model.x.ncols(), rows.len(), |j, i| self.model.x[(rows[i], j)]);
        let mut eta = multiply(self.draws.fixed.subrows(draws.start, draws.len()), x.as_ref());
        for (i, &row) in rows.iter().enumerate() {
            let eta = eta.col_as_slice_mut(i);
            eta.iter_mut().for_each(|value| *value += self.model.offset[row]);
            for (index, term) in self.model.terms.iter().enumerate() {
                let (effects, first) = match self.own.get(&(index, term.levels[row])) {
                    Some(&first) if with_own => (self.fresh.as_ref(), first),
                    Some(_) => continue,
                    None => (self.draws.effects[index], term.levels[row] * term.width()),
                };
                (0..term.width()).for_each(|a| {
                    add_scaled(eta, term.z[(row, a)], &column(effects, first + a)[draws.clone()])
                });
            }
        }
        eta
    }

    /// For a unit of one row, under each draw: its linear predictor without own effects, and the
    /// standard deviation that they add.
    pub fn row_predictor(&self) -> (Vec<f64>, Vec<f64>) {
        let (row, count) = (self.rows[0], self.draws.count());
        let mut variances = vec![0.0; count];
        for &(index, _) in self.own.keys() {
            let (term, root) = (&self.model.terms[index], self.draws.roots[index]);
            let k = term.width();
            for (b, draw) in (0..k).flat_map(|b| (0..count).map(move |draw| (b, draw))) {
                let loading: f64 = (b..k).map(|a| term.z[(row, a)] * root[(draw, b * k + a)]).sum();
                variances[draw] += loading * loading;
            }
        }
        let centres = self.predictors(self.rows, 0..count, false).col_as_slice(0).to_vec();
        (centres, variances.into_iter().map(f64::sqrt).collect())
    }

    /// Responses under these draws, a row each.
    pub fn simulate(&self, sources: &[usize], stream: &mut Stream) -> Mat<f64> {
        let mut responses = Mat::zeros(sources.len(), self.rows.len());
        for (block, rows) in self.rows.chunks(32).enumerate() {
            let eta = self.predictors(rows, 0..self.draws.count(), true);
            for (i, &row) in rows.iter().enumerate() {
                for (response, &draw) in responses.col_as_slice_mut(32 * block + i).iter_mut().zip(sources) {
                    *response = self.model.family.simulate(
                        self.model.weights[row],
                        eta[(draw, i)],
                        self.draws.auxiliary[draw],
                        stream,
                    );
                }
            }
        }
        responses
    }

    pub fn simulate_all(&self, stream: &mut Stream) -> Mat<f64> {
        self.simulate(&(0..self.draws.count()).collect::<Vec<_>>(), stream)
    }
}
