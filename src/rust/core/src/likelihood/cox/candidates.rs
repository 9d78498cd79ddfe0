//! The information that new subjects would bring, if they were followed as their stratum was.

use super::Cox;
use super::risk_sets::{RiskSets, View};
use super::spell::ln_followed;
use crate::error::Result;
use crate::numeric::small::Small;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};

impl Cox<'_> {
    /// A square root of each candidate's whitened information, one under another. `predictors` has a column for
    /// each, and `peers` names a row of the data in its stratum.
    pub fn candidates(
        &self,
        runtime: &Runtime,
        predictors: MatRef<'_, f64>,
        eta: &[f64],
        peers: &[usize],
    ) -> Result<Mat<f64>> {
        let order = self.order();
        runtime.reserve(3 * eta.len() * order * order)?;
        let (sets, ln_followed) = (RiskSets::new(self), ln_followed(self, None));
        let view = View { predictors, ..sets.view(self) };
        let roots = runtime.map(0..eta.len(), |candidate| {
            let (first, closing) =
                (self.span(peers[candidate]).0, self.data.closing[peers[candidate]] as usize);
            let (risk, mut step, mut alive, mut information) =
                (eta[candidate].exp(), first, 1.0, Small::zeros(order, order));
            while step < closing {
                let end = sets.block_ends[step];
                let (events, hazard) = sets.between(step, end);
                let followed = 0.5 * (ln_followed[step + 1] + ln_followed[end]) - ln_followed[first];
                // It joins the risk set, and so is compared partly with itself.
                let left = events / (events + risk * hazard);
                let survivors = alive * left.powf(events);
                let distance: Vec<f64> = view.deviation(candidate, (step, end), hazard).collect();
                information.add_outer(followed.exp() * (alive - survivors) * left, &distance);
                (step, alive) = (end, survivors);
            }
            Ok(information.root())
        })?;
        Ok(Mat::from_fn(eta.len() * order, order, |i, j| roots[i / order][(i % order, j)]))
    }
}
