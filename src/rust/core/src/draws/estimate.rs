//! From valued scenarios to the measures and their standard errors.

use super::batches::{jackknife, replicate_sums};
use super::decision::{Decision, Divergence};
use super::support::Layout;
use super::tail::extrapolate;
use crate::numeric::dense::as_column;
use crate::numeric::simd::{dot, sum};
use faer::Mat;

/// A method is blind when it finds under a third of an RVSI that is four standard errors from
/// zero. Noise alone would do that less than once in a hundred, and only for the weakest such RVSI.
const BLIND_SHARE: f64 = 1.0 / 3.0;
const CLEAR_OF_ZERO: f64 = 4.0;

/// A p-value that rests on fewer simulations has a relative error over a third, 1/√n.
const FEWEST_BEYOND: f64 = 9.0;

pub struct Scenarios {
    /// A row per scenario: replicates of its value.
    pub values: Mat<f64>,
    /// A row per scenario: its predictive mass from each batch.
    pub mass: Mat<f64>,
    pub layout: Layout,
    /// The value of the observed data, estimated as the scenarios' were.
    pub observed: f64,
    /// Ascending scenarios that equal the observed data, although noise parts their values.
    pub ties: Vec<usize>,
    pub control: Option<Control>,
}

/// A cheap stand-in for the value, known for every draw's simulated response. The gap between
/// its mean over them all and over the sampled scenarios corrects the sample's luck.
pub struct Control {
    at_scenarios: Vec<f64>,
    /// Replicates of its mean over all the draws.
    means: Vec<f64>,
}

impl Control {
    /// `sources` are the draws that the scenarios came from.
    pub fn new(stand_in: &[f64], weights: &[f64], sources: &[usize], batches: usize) -> Self {
        let means = Decision::new(as_column(stand_in), Divergence::Squared, batches).means(weights);
        Self {
            at_scenarios: sources.iter().map(|&draw| stand_in[draw]).collect(),
            means: means.row(0).iter().copied().collect(),
        }
    }

    /// What to add to replicate `k` of the mean value.
    fn correction(&self, k: usize, mass: &[f64], values: &[f64]) -> f64 {
        let centre = dot(mass, &self.at_scenarios) / sum(mass);
        let weighted: Vec<f64> =
            mass.iter().zip(&self.at_scenarios).map(|(mass, x)| mass * (x - centre)).collect();
        let slope = dot(&weighted, values) / dot(&weighted, &self.at_scenarios);
        if slope.is_finite() { slope * (self.means[k] - centre) } else { 0.0 }
    }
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
    /// Whether the method missed most of the observed data's value, and so may miss the scenarios'.
    pub is_blind: bool,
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
    /// `draws` is the effective number behind the scenarios.
    pub fn estimate(&self, rvsi_replicates: &[f64], divergence: Option<Divergence>, draws: f64) -> Estimate {
        let mass = replicate_sums(self.mass.as_ref());
        let mean_value = |k: usize| {
            let k = if mass.col(k).sum() > 0.0 { k } else { 0 };
            let pairs =
                mass.col_as_slice(k).iter().zip(self.values.col_as_slice(k)).filter(|pair| *pair.0 > 0.0);
            let correction = self.control.as_ref().map_or(0.0, |control| {
                control.correction(k, mass.col_as_slice(k), self.values.col_as_slice(k))
            });
            pairs.map(|(mass, value)| mass * value).sum::<f64>() / mass.col(k).sum() + correction
        };
        let pvsi_replicates: Vec<f64> = (0..mass.ncols()).map(mean_value).collect();
        let ((rvsi, rvsi_se), (pvsi, pvsi_se)) =
            (corrected(rvsi_replicates, divergence), corrected(&pvsi_replicates, divergence));
        let evoir = if pvsi > 0.0 { rvsi / pvsi } else { f64::NAN };
        let linearised: Vec<f64> =
            rvsi_replicates.iter().zip(&pvsi_replicates).map(|(r, p)| (r - evoir * p) / pvsi).collect();
        let p_value = match rvsi_replicates[0] {
            _ if self.observed.is_nan() => f64::NAN,
            0.0 => 1.0,
            _ => self.p_value(mass.col_as_slice(0), draws),
        };
        let is_blind = rvsi > CLEAR_OF_ZERO * rvsi_se && rvsi > pvsi && self.observed < BLIND_SHARE * rvsi;
        Estimate {
            rvsi,
            pvsi,
            evoir,
            p_value,
            rvsi_se,
            pvsi_se,
            evoir_se: jackknife(&linearised).1,
            is_blind,
        }
    }

    fn p_value(&self, mass: &[f64], draws: f64) -> f64 {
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
            _ => f64::from(u8::from(values[j] >= threshold || self.ties.binary_search(&j).is_ok())),
        };
        let beyond = (0..values.len()).map(|j| mass[j] * share(j)).sum::<f64>() / total;
        // The observed data count as one more simulation, so the p-value is never zero.
        let one_more = match self.layout {
            Layout::Sampled => (0..values.len())
                .max_by(|&a, &b| values[a].total_cmp(&values[b]))
                .map_or(0.0, |top| mass[top] / total)
                .max(1.0 / draws),
            Layout::Listed if beyond > 0.0 => 0.0,
            _ => 1.0 / draws,
        };
        let counted = ((beyond + one_more) / (1.0 + one_more)).min(1.0);
        if self.layout == Layout::Listed || beyond >= FEWEST_BEYOND * one_more {
            return counted;
        }
        let behind = if self.layout == Layout::Grid { Some(draws) } else { None };
        extrapolate(values, mass, behind, self.observed).map_or(counted, |fitted| fitted.min(counted))
    }
}
