//! From valued scenarios to the measures and their standard errors.

use super::batches::{jackknife, replicate_sums};
use super::decision::Divergence;
use super::support::Layout;
use faer::Mat;

pub struct Scenarios {
    /// A row per scenario: replicates of its value.
    pub values: Mat<f64>,
    /// A row per scenario: its predictive mass from each batch.
    pub mass: Mat<f64>,
    pub layout: Layout,
    /// The value of the observed data, estimated as the scenarios' were.
    pub observed: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub rvsi: f64,
    pub pvsi: f64,
    pub evoir: f64,
    pub p_value: f64,
    pub rvsi_se: f64,
    pub pvsi_se: f64,
    pub evoir_se: f64,
}

/// `divergence` is `None` for a loss that the caller evaluated.
fn corrected(replicates: &[f64], divergence: Option<Divergence>) -> (f64, f64) {
    let (raw, (bias, error)) = (replicates[0], jackknife(replicates));
    // The jackknife's bias is meaningless where the action can jump.
    let bias = match divergence {
        _ if !bias.is_finite() => 0.0,
        Some(Divergence::Regret) => 0.0,
        Some(_) => bias,
        None => bias.max(0.0),
    };
    (if raw.is_nan() { raw } else { (raw - bias).max(0.0) }, error)
}

impl Scenarios {
    pub fn estimate(&self, rvsi_replicates: &[f64], divergence: Option<Divergence>) -> Estimate {
        let mass = replicate_sums(self.mass.as_ref());
        let mean_value = |k: usize| {
            let k = if mass.col(k).sum() > 0.0 { k } else { 0 };
            let pairs =
                mass.col_as_slice(k).iter().zip(self.values.col_as_slice(k)).filter(|pair| *pair.0 > 0.0);
            pairs.map(|(mass, value)| mass * value).sum::<f64>() / mass.col(k).sum()
        };
        let pvsi_replicates: Vec<f64> = (0..mass.ncols()).map(mean_value).collect();
        let ((rvsi, rvsi_se), (pvsi, pvsi_se)) =
            (corrected(rvsi_replicates, divergence), corrected(&pvsi_replicates, divergence));
        let evoir = if pvsi > 0.0 { rvsi / pvsi } else { f64::NAN };
        let linearised: Vec<f64> =
            rvsi_replicates.iter().zip(&pvsi_replicates).map(|(r, p)| (r - evoir * p) / pvsi).collect();
        let p_value = if self.observed.is_nan() { f64::NAN } else { self.p_value(mass.col_as_slice(0)) };
        Estimate { rvsi, pvsi, evoir, p_value, rvsi_se, pvsi_se, evoir_se: jackknife(&linearised).1 }
    }

    fn p_value(&self, mass: &[f64]) -> f64 {
        let (values, total) = (self.values.col_as_slice(0), mass.iter().sum::<f64>());
        let threshold = self.observed * (1.0 - 1e-9);
        // A grid node's mass lies on the half steps to its neighbours.
        let share_towards = |j: usize, neighbour: usize| {
            let (here, level) = (values[j].sqrt(), threshold.sqrt());
            let halfway = 0.5 * (here + values[neighbour].sqrt());
            let (low, high) = (here.min(halfway), here.max(halfway));
            if low >= level { 1.0 } else { ((high - level) / (high - low)).max(0.0) }
        };
        let share = |j: usize| match self.layout {
            Layout::Grid => {
                0.5 * (share_towards(j, j.saturating_sub(1))
                    + share_towards(j, (j + 1).min(values.len() - 1)))
            }
            _ => f64::from(u8::from(values[j] >= threshold)),
        };
        let beyond = (0..values.len()).map(|j| mass[j] * share(j)).sum::<f64>() / total;
        // The observed data count as one more simulation, so the p-value is never zero.
        let one_more = match self.layout {
            Layout::Sampled => mass.iter().map(|mass| (mass / total).powi(2)).sum(),
            Layout::Listed if beyond > 0.0 => 0.0,
            _ => 5e-4,
        };
        ((beyond + one_more) / (1.0 + one_more)).min(1.0)
    }
}
