//! Three ways to weigh responses: on all the draws, in turns on folds, and one by one.

use super::Reweighter;
use super::responses::Support;
use crate::draws::decision::Decision;
use crate::draws::folds::Fold;
use crate::draws::reweight::{Weighed, weigh};
use crate::error::Result;
use crate::glm::likelihood::CHUNK;
use crate::glm::own_effects::marginal_likelihood;
use crate::glm::unit::Unit;
use crate::runtime::{Runtime, pieces, stream};
use faer::{Mat, MatMut, MatRef};

/// Draws in a fold, for scenarios weighed in turns and for those integrated one by one.
const FOLD_DRAWS: [usize; 2] = [5000, 1000];

pub(super) fn weigh_all(
    runtime: &Runtime,
    unit: &Unit,
    decision: &Decision,
    weights: &[f64],
    before: &Mat<f64>,
    responses: MatRef<'_, f64>,
) -> Result<Vec<Weighed>> {
    let likelihood = unit.likelihood();
    let mut tile = Mat::zeros(weights.len(), likelihood.tile_width().min(responses.ncols()));
    let mut weighed = Vec::new();
    for piece in pieces(responses.ncols(), tile.ncols()) {
        likelihood.evaluate(
            runtime,
            responses.subcols(piece.start, piece.len()),
            tile.subcols_mut(0, piece.len()),
        )?;
        weighed.extend(weigh(decision, weights, before, tile.subcols_mut(0, piece.len())));
    }
    Ok(weighed)
}

/// Scenarios at extreme levels rest on few draws, so they take shorter turns and see more folds.
fn split_into_turns<'a>(unit: &Unit, by_level: &'a [usize]) -> Vec<&'a [usize]> {
    let (mut turns, mut rest) = (Vec::new(), by_level);
    while !rest.is_empty() {
        let width = if unit.rows.len() > CHUNK {
            CHUNK
        } else if unit.has_own_effects() {
            ((by_level.len() - rest.len()).min(rest.len()) / 5).clamp(4, 64)
        } else {
            32
        };
        let turn;
        (turn, rest) = rest.split_at(width.min(rest.len()));
        turns.push(turn);
    }
    turns
}

impl Reweighter<'_> {
    /// Each turn takes scenarios of like level, and draws the unit's own effects anew to suit
    /// them. The observed data, if they follow the scenarios, are weighed on all the draws.
    pub(super) fn weigh_on_folds(
        &self,
        runtime: &Runtime,
        unit: &Unit,
        weights: &[f64],
        support: &Support,
        seed: u64,
    ) -> Result<Vec<Weighed>> {
        let folds = self.folds[0].get_or_init(|| Fold::split(unit.draws, self.decision, FOLD_DRAWS[0]));
        let level_of = |scenario: &usize| support.levels[*scenario];
        let mut order: Vec<usize> = (0..support.sources.len()).collect();
        order.sort_by(|a, b| level_of(a).total_cmp(&level_of(b)));
        let turns =
            runtime.map(split_into_turns(unit, &order).into_iter().enumerate(), |(turn, scenarios)| {
                let (fold, mut stream) = (&folds[turn % folds.len()], stream(seed, turn));
                let (draws, mut weights) = (fold.draws(), fold.weights(weights));
                let before = fold.decision.means(&weights);
                let mut unit = Unit::new(runtime, unit.model, &draws, unit.rows, &mut stream)?;
                if unit.has_own_effects() {
                    unit.lean_towards(
                        &scenarios.iter().map(level_of).collect::<Vec<_>>(),
                        &mut weights,
                        &mut stream,
                    );
                }
                let responses = Mat::from_fn(unit.rows.len(), scenarios.len(), |i, j| {
                    support.responses[(i, scenarios[j])]
                });
                weigh_all(runtime, &unit, &fold.decision, &weights, &before, responses.as_ref())
            })?;
        let mut weighed: Vec<(usize, Weighed)> = order.into_iter().zip(turns.into_iter().flatten()).collect();
        weighed.sort_by_key(|scenario| scenario.0);
        let mut weighed: Vec<Weighed> = weighed.into_iter().map(|scenario| scenario.1).collect();
        if support.responses.ncols() > weighed.len() {
            let observed = support.responses.subcols(weighed.len(), 1);
            weighed.extend(weigh_all(
                runtime,
                unit,
                self.decision,
                weights,
                &self.decision.means(weights),
                observed,
            )?);
        }
        Ok(weighed)
    }

    /// The slow way, for responses so informative that no shared draw of the own effects fits them.
    pub(super) fn weigh_marginally(
        &self,
        runtime: &Runtime,
        unit: &Unit,
        weights: &[f64],
        support: &Support,
        seed: u64,
    ) -> Result<Vec<Weighed>> {
        let folds = self.folds[1].get_or_init(|| Fold::split(unit.draws, self.decision, FOLD_DRAWS[1]));
        runtime.map(support.sources.iter().enumerate(), |(j, &source)| {
            let (fold, mut stream) = (&folds[j % folds.len()], stream(seed, j));
            let (draws, weights) = (fold.draws(), fold.weights(weights));
            let on_fold = Unit::new(runtime, unit.model, &draws, unit.rows, &mut stream)?;
            let mut values = marginal_likelihood(
                runtime,
                &on_fold,
                support.responses.col_as_slice(j),
                &unit.fresh_effects(source),
                &mut stream,
            )?;
            let tile = MatMut::from_column_major_slice_mut(&mut values, weights.len(), 1);
            Ok(weigh(&fold.decision, &weights, &fold.decision.means(&weights), tile).remove(0))
        })
    }
}
