//! A check of Laplace's PVSI in a mixed model.
//!
//! The working weights are taken at the fitted random effects, which the unit's own responses
//! helped to set, whereas PVSI averages over the effects that the rest leave possible. The drift
//! is the factor by which that average would change the variance that the unit resolves.

use super::working::Working;
use crate::error::Result;
use crate::gaussian::deletion::LOST;
use crate::gaussian::design::{Design, UnitRows};
use crate::gaussian::influence::RowPosterior;
use crate::gaussian::target::Target;
use crate::measures::Caveat;
use crate::numeric::dense::{eigen, gram, multiply};
use crate::numeric::triangle::BLOCK;
use faer::{Mat, RowRef};

const LARGEST_DRIFT: f64 = 1.2;

/// The three-point Gauss–Hermite rule.
const NODES: [(f64, f64); 3] =
    [(-1.732_050_807_568_877, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877, 1.0 / 6.0)];

/// A unit's total information at the fit, and at each node of its predictors given the rest.
#[derive(Default)]
struct Information {
    fitted: f64,
    at_nodes: [f64; 3],
}

impl Information {
    /// `shift` is how far the unit moves the row's whitened predictor, and `variance` is that
    /// predictor's given the rest.
    fn add(&mut self, working: &Working, row: usize, shift: f64, variance: f64) {
        let at = |eta| working.family.scoring(0.0, working.prior_weights[row], eta, working.auxiliary).1;
        let (scale, spread) = (working.weights[row].sqrt(), (variance * working.dispersion).sqrt());
        self.fitted += at(working.eta[row]);
        for (total, (node, _)) in self.at_nodes.iter_mut().zip(NODES) {
            *total += at(working.eta[row] + (node * spread - shift) / scale);
        }
    }

    /// The drift of what is resolved along a direction with this leverage.
    fn drift(&self, leverage: f64) -> f64 {
        let part = |(total, (_, mass)): (&f64, (f64, f64))| {
            mass * total / (self.fitted * (1.0 - leverage) + total * leverage)
        };
        self.at_nodes.iter().zip(NODES).map(part).sum()
    }
}

fn judge(drift: f64) -> Option<Caveat> {
    (!(1.0 / LARGEST_DRIFT..LARGEST_DRIFT).contains(&drift)).then_some(Caveat::NotGaussian)
}

pub(super) fn doubt_row(working: &Working, posterior: &RowPosterior) -> Option<Caveat> {
    let RowPosterior { row, leverage, fixed_leverage, residual } = *posterior;
    if leverage <= fixed_leverage || 1.0 - leverage <= LOST {
        return None;
    }
    let (odds, mut information) = (leverage / (1.0 - leverage), Information::default());
    information.add(working, row, odds * residual, odds);
    judge(information.drift(leverage))
}

pub(super) fn doubt_group(
    working: &Working,
    design: &Design,
    rows: &[usize],
    unit: &UnitRows,
    target: &Target,
) -> Result<Option<Caveat>> {
    if design.random().is_none() {
        return Ok(None);
    }
    let width = unit.values.ncols() - 1;
    let (leverages, directions) = eigen(gram(unit.values.subcols(0, width).transpose()).as_ref())?;
    let mut whitened = multiply(directions.transpose(), unit.values.as_ref());
    for (leverage, mut row) in leverages.iter().zip(whitened.row_iter_mut()) {
        row *= if 1.0 - leverage > LOST { (1.0 - leverage).sqrt().recip() } else { 0.0 };
    }
    let (spread, innovations) = whitened.as_ref().split_at_col(width);

    let mut information = Information::default();
    for block in rows.chunks(BLOCK) {
        let mut z = Mat::zeros(block.len(), width);
        design.fill_whole_rows(block, &unit.support, z.as_mut());
        let resolved = multiply(z.as_ref(), spread.transpose());
        let shifts = multiply(resolved.as_ref(), innovations);
        for (k, &row) in block.iter().enumerate() {
            let variance = z.row(k).squared_norm_l2() + resolved.row(k).squared_norm_l2();
            information.add(working, row, shifts[(k, 0)], variance);
        }
    }
    let loadings = target.loadings(spread);
    let drifted = |(row, &leverage): (RowRef<f64>, &f64)| {
        row.squared_norm_l2() * information.drift(leverage.clamp(0.0, 1.0))
    };
    Ok(judge(loadings.row_iter().zip(&leverages).map(drifted).sum::<f64>() / loadings.squared_norm_l2()))
}
