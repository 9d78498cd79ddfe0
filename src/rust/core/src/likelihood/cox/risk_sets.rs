//! The fit's risk sets, as running sums from which any stretch of time costs one subtraction.

use super::Cox;
use crate::numeric::dense::{column, multiply};
use crate::numeric::simd::add_scaled;
use faer::{Mat, MatRef};

/// A stratum's steps are cut into about this many blocks, and wherever the total risk has changed by this
/// factor. Within a block a row's share of the risk is taken as constant, which alters only second-order terms.
const BLOCKS: usize = 24;
const RISK_RATIO: f64 = 1.3;

/// The predictors, and running sums of their risk-set means times the hazard, in some linear image.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub predictors: MatRef<'a, f64>,
    pub moments: MatRef<'a, f64>,
}

impl View<'_> {
    /// A row's predictors less their mean over steps `from..to`, whose total hazard is `hazard`.
    pub fn deviation(
        &self,
        row: usize,
        (from, to): (usize, usize),
        hazard: f64,
    ) -> impl Iterator<Item = f64> {
        let (sums, scale) = (column(self.moments, to).iter().zip(column(self.moments, from)), hazard.recip());
        column(self.predictors, row).iter().zip(sums).map(move |(own, (to, from))| own - (to - from) * scale)
    }
}

pub struct RiskSets {
    /// Each row's risk times its weight.
    pub risks: Vec<f64>,
    /// Running sums of the events' weights and of Breslow's or Efron's hazard.
    events: Vec<f64>,
    hazard: Vec<f64>,
    moments: Vec<f64>,
    /// At each step, the mean that its events are compared with; and the hazard, and its moment, that
    /// Efron's rule spares them.
    pub event_means: Vec<f64>,
    pub spared: Vec<f64>,
    pub spared_moments: Vec<f64>,
    pub block_ends: Vec<usize>,
}

impl RiskSets {
    pub fn new(cox: &Cox) -> Self {
        let (steps, order, data) = (cox.is_closing.len(), cox.order(), &cox.data);
        let risks: Vec<f64> =
            data.weights.iter().zip(data.eta).map(|(weight, eta)| weight * eta.exp()).collect();
        let [mut events, mut hazard, mut spared] = [(); 3].map(|()| vec![0.0; steps]);
        let [mut moments, mut event_means, mut spared_moments] = [(); 3].map(|()| vec![0.0; steps * order]);
        cox.sweep(data.weights, &risks, |draw| {
            let (rise, at) = (draw.weight / draw.total_risk, draw.step * order);
            events[draw.step] += draw.weight;
            hazard[draw.step] += rise;
            add_scaled(&mut moments[at..], rise, draw.mean);
            add_scaled(&mut event_means[at..], draw.weight, draw.mean);
            if draw.gone > 0.0 {
                spared[draw.step] += draw.gone * rise;
                add_scaled(&mut spared_moments[at..], draw.gone * rise, draw.mean);
            }
        });
        for (means, weight) in event_means.chunks_exact_mut(order).zip(&events).filter(|step| *step.1 > 0.0) {
            means.iter_mut().for_each(|mean| *mean /= weight);
        }
        let mut block_ends = Vec::with_capacity(steps);
        for stratum in cox.is_closing.split_inclusive(|&is_closing| is_closing) {
            let (closing, longest) = (block_ends.len() + stratum.len() - 1, stratum.len().div_ceil(BLOCKS));
            while block_ends.len() < closing {
                let start = block_ends.len();
                let has_changed = |&step: &usize| {
                    let ratio = events[step] / hazard[step] * hazard[start] / events[start];
                    step >= start + longest || ratio.max(ratio.recip()) > RISK_RATIO
                };
                let end = (start + 1..closing).find(has_changed).unwrap_or(closing);
                block_ends.resize(end, end);
            }
            block_ends.push(closing + 1);
        }
        cox.cumulate(&mut events, 1);
        cox.cumulate(&mut hazard, 1);
        cox.cumulate(&mut moments, order);
        Self { risks, events, hazard, moments, event_means, spared, spared_moments, block_ends }
    }

    /// The events' weight and the hazard in steps `from..to`.
    pub fn between(&self, from: usize, to: usize) -> (f64, f64) {
        (self.events[to] - self.events[from], self.hazard[to] - self.hazard[from])
    }

    pub fn view<'a>(&'a self, cox: &'a Cox) -> View<'a> {
        let moments = MatRef::from_column_major_slice(&self.moments, cox.order(), self.hazard.len());
        View { predictors: cox.data.predictors, moments }
    }

    /// The two parts of a [`View`] of these combinations of the predictors.
    pub fn project(&self, cox: &Cox, combinations: MatRef<'_, f64>) -> [Mat<f64>; 2] {
        let View { predictors, moments } = self.view(cox);
        [predictors, moments].map(|values| multiply(combinations, values))
    }
}
