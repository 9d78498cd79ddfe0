//! A unit of a standard family as a source of responses and their likelihood.

use crate::draws::folds::Fold;
use crate::draws::reweight::{Reweighter, Source, Support, Turn};
use crate::draws::support::MOST_LISTED;
use crate::draws::weigh::{FEWEST_EFFECTIVE, Weighed, weigh};
use crate::error::Result;
use crate::glm::family::Kind;
use crate::glm::likelihood::{CHUNK, Likelihood};
use crate::glm::model::Draws;
use crate::glm::own_effects::marginal_likelihood;
use crate::glm::unit::Unit;
use crate::numeric::dense::as_column;
use crate::numeric::simd::max;
use crate::runtime::{Runtime, Stream, pieces, stream};
use faer::{Mat, MatMut, MatRef};
use std::sync::OnceLock;

/// Up to this many trials, a binomial row's outcomes are listed without simulating.
const FEW_TRIALS: f64 = 40.0;

/// Draws in a fold, for scenarios whose own effects are integrated out one by one.
const MARGINAL_FOLD_DRAWS: usize = 1000;

/// The model's parameters on one fold.
struct Thinned {
    fixed: Mat<f64>,
    auxiliary: Vec<f64>,
    effects: Vec<Mat<f64>>,
    roots: Vec<Mat<f64>>,
}

impl Thinned {
    fn new(draws: &Draws, fold: &Fold) -> Self {
        let thin = |all: &[MatRef<'_, f64>]| all.iter().map(|&values| fold.rows(values)).collect();
        Self {
            fixed: fold.rows(draws.fixed),
            auxiliary: fold.values(draws.auxiliary),
            effects: thin(&draws.effects),
            roots: thin(&draws.roots),
        }
    }

    fn draws(&self) -> Draws<'_> {
        Draws {
            fixed: self.fixed.as_ref(),
            auxiliary: &self.auxiliary,
            effects: self.effects.iter().map(Mat::as_ref).collect(),
            roots: self.roots.iter().map(Mat::as_ref).collect(),
        }
    }
}

/// Built when a group first needs them.
#[derive(Default)]
pub(super) struct ThinnedDraws {
    for_turns: OnceLock<Vec<Thinned>>,
    marginal: OnceLock<Vec<(Thinned, Fold)>>,
}

pub(super) struct Standard<'a> {
    pub unit: &'a Unit<'a>,
    pub reweighter: &'a Reweighter<'a>,
    pub thinned: &'a ThinnedDraws,
}

fn weigh_tiles(runtime: &Runtime, unit: &Unit, turn: &Turn, weights: &[f64]) -> Result<Vec<Weighed>> {
    let (likelihood, count) = (Likelihood::new(unit), turn.responses.ncols());
    let before = turn.decision.means(turn.weights);
    let mut tile = Mat::zeros(weights.len(), likelihood.tile_width().min(count));
    let mut weighed = Vec::new();
    for piece in pieces(count, tile.ncols()) {
        let responses = turn.responses.subcols(piece.start, piece.len());
        likelihood.evaluate(runtime, responses, tile.subcols_mut(0, piece.len()))?;
        weighed.extend(weigh(turn.decision, weights, &before, tile.subcols_mut(0, piece.len())));
    }
    Ok(weighed)
}

impl Standard<'_> {
    /// The values of these responses of a single row, up to the first that the draws do not reach.
    pub fn values_of(
        &self,
        runtime: &Runtime,
        weights: &[f64],
        responses: &[f64],
        stream: &mut Stream,
    ) -> Result<Vec<f64>> {
        let (decision, responses) = (self.reweighter.decision, as_column(responses).transpose());
        let turn = Turn { fold: None, decision, weights, responses, levels: &[] };
        let weighed = self.weigh(runtime, &turn, stream)?;
        Ok(weighed
            .iter()
            .take_while(|scenario| scenario.effective >= FEWEST_EFFECTIVE)
            .map(|scenario| scenario.values[0])
            .collect())
    }

    /// The largest value that a single row can take.
    fn most(&self) -> f64 {
        let model = self.unit.model;
        if model.family.kind == Kind::Binomial {
            model.weights[self.unit.rows[0]].round()
        } else {
            f64::INFINITY
        }
    }
}

impl Source for Standard<'_> {
    fn width(&self) -> usize {
        self.unit.rows.len()
    }

    fn simulate(&self, draws: &[usize], stream: &mut Stream) -> Mat<f64> {
        self.unit.simulate(draws, stream)
    }

    fn all_outcomes(&self) -> Option<Vec<f64>> {
        (self.most() <= FEW_TRIALS).then(|| (0..=self.most() as u32).map(f64::from).collect())
    }

    fn rare_outcomes(&self, pool: &[f64]) -> Option<Vec<f64>> {
        self.unit.model.family.is_discrete().then(|| {
            let low = (pool.iter().copied().fold(f64::MAX, f64::min) - 4.0).max(0.0);
            let high = (max(pool) + 6.0).min(self.most());
            (0..=MOST_LISTED).map(|k| low + k as f64).take_while(|&value| value <= high).collect()
        })
    }

    fn has_levels(&self) -> bool {
        self.unit.has_own_effects()
    }

    fn levels(&self) -> Vec<f64> {
        self.unit.levels()
    }

    /// Scenarios at extreme levels rest on few draws, so they take shorter turns and see more folds.
    fn turn_width(&self, done: usize, left: usize) -> usize {
        if self.width() > CHUNK {
            CHUNK
        } else if self.has_levels() {
            (done.min(left) / 5).clamp(4, 64)
        } else {
            32
        }
    }

    /// On a fold, the unit's own effects are drawn anew to suit the turn's levels.
    fn weigh(&self, runtime: &Runtime, turn: &Turn, stream: &mut Stream) -> Result<Vec<Weighed>> {
        let Some(fold) = turn.fold else { return weigh_tiles(runtime, self.unit, turn, turn.weights) };
        let thinned = self.thinned.for_turns.get_or_init(|| {
            self.reweighter.folds().iter().map(|fold| Thinned::new(self.unit.draws, fold)).collect()
        });
        let (draws, mut weights) = (thinned[fold.index].draws(), turn.weights.to_vec());
        let mut unit = Unit::new(runtime, self.unit.model, &draws, self.unit.rows, stream)?;
        if unit.has_own_effects() {
            unit.propose_effects(turn.levels, &mut weights, stream);
        }
        weigh_tiles(runtime, &unit, turn, &weights)
    }

    /// For responses so informative that no shared draw of the own effects fits them.
    fn weigh_marginally(
        &self,
        runtime: &Runtime,
        weights: &[f64],
        support: &Support,
        seed: u64,
    ) -> Result<Vec<Weighed>> {
        let unit = self.unit;
        let folds = self.thinned.marginal.get_or_init(|| {
            let folds = Fold::split(self.reweighter.decision, MARGINAL_FOLD_DRAWS);
            folds.into_iter().map(|fold| (Thinned::new(unit.draws, &fold), fold)).collect()
        });
        runtime.map(support.sources.iter().enumerate(), |(j, &source)| {
            let ((thinned, fold), mut stream) = (&folds[j % folds.len()], stream(seed, j));
            let (draws, weights) = (thinned.draws(), fold.values(weights));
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
