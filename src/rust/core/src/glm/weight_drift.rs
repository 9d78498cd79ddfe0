//! Laplace's PVSI in a mixed model, averaged over the effects that the rest leave possible.
//!
//! The working weights are taken at the fitted random effects, which the unit's own responses
//! helped to set: a cluster that happened to have large counts would seem bound to matter. So the
//! unit's linear predictors are moved together over their distribution given the rest. If that
//! multiplies the unit's information by f, then the variance resolved along a direction of
//! leverage h, which is in proportion to h, becomes fh / (1 − h + fh). The drift is the ratio.
//!
//! For random intercepts with a standard deviation up to 1.5, the average is within 8% of the
//! information in the exact marginal likelihood, for counts and for binary events down to 2%.

use super::working::Working;
use crate::distribution::mixture::upper_tail;
use crate::error::Result;
use crate::gaussian::deletion::LOST;
use crate::gaussian::design::{Design, UnitRows};
use crate::gaussian::influence::RowPosterior;
use crate::gaussian::target::Target;
use crate::measures::Measures;
use crate::numeric::dense::{eigen, gram, multiply};
use crate::numeric::quadrature::hermite_rule;
use crate::numeric::spectrum::eigenvalues;
use crate::numeric::triangle::BLOCK;
use faer::{Mat, MatRef};

const NODES: [(f64, f64); 7] = hermite_rule();

/// Drifts that vary less than this, relative to their mean, scale the Gaussian tail as one. That
/// errs by a factor of about exp((0.1 t²/2)²/2), which is 1.1 at t = 3.
const STEADY: f64 = 0.1;

/// A unit's total information at the fit, and at each node of its predictors given the rest.
#[derive(Default)]
struct Information {
    fitted: f64,
    at_nodes: [f64; NODES.len()],
}

impl Information {
    /// `shift` is how far the unit moves the row's whitened predictor, and `variance` is that
    /// predictor's given the rest.
    fn add(&mut self, working: &Working, row: usize, shift: f64, variance: f64) {
        let at = |eta| working.family.scoring(0.0, working.prior_weights[row], eta, working.auxiliary).1;
        let (scale, spread) = (working.weights[row].sqrt(), (variance * working.dispersion).sqrt());
        let fitted = at(working.eta[row]);
        self.fitted += fitted;
        for (total, (node, _)) in self.at_nodes.iter_mut().zip(NODES) {
            let eta = working.centre(row) + (node * spread - shift) / scale;
            *total += if working.family.allows(eta) { at(eta) } else { fitted };
        }
    }

    /// At each node, the drift of what is resolved along a direction with this leverage.
    fn drifts(&self, leverage: f64) -> [f64; NODES.len()] {
        self.at_nodes.map(|total| total / (self.fitted * (1.0 - leverage) + total * leverage))
    }
}

fn average(values: [f64; NODES.len()]) -> f64 {
    values.iter().zip(NODES).map(|(value, (_, mass))| mass * value).sum()
}

/// Cross-entropy, too, is in proportion to the variance resolved while that is a small share.
fn rescale(measures: &mut Measures, drift: f64) {
    if drift.is_finite() && drift > 0.0 {
        measures.pvsi *= drift;
        measures.evoir = (measures.evoir / drift).min(f64::MAX);
    }
}

pub(super) fn correct_row(working: &Working, posterior: &RowPosterior, measures: &mut Measures) {
    let RowPosterior { row, leverage, fixed_leverage, residual } = *posterior;
    if leverage > fixed_leverage && 1.0 - leverage > LOST {
        let (odds, mut information) = (leverage / (1.0 - leverage), Information::default());
        information.add(working, row, odds * residual, odds);
        rescale(measures, average(information.drifts(leverage)));
    }
}

/// Under quadratic loss the p-value is averaged over the same nodes.
pub(super) fn correct_group(
    working: &Working,
    design: &Design,
    rows: &[usize],
    unit: &UnitRows,
    target: &Target,
    measures: &mut Measures,
) -> Result<()> {
    if design.random().is_none() {
        return Ok(());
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
    let by_direction: Vec<_> = leverages.iter().map(|h| information.drifts(h.clamp(0.0, 1.0))).collect();
    let total = loadings.squared_norm_l2();
    let shares: Vec<f64> = loadings.row_iter().map(|row| row.squared_norm_l2() / total).collect();
    let drifts = std::array::from_fn(|node| {
        by_direction.iter().zip(&shares).map(|(drifts, share)| share * drifts[node]).sum()
    });
    let drift = average(drifts);
    if !(drift.is_finite() && drift > 0.0) {
        return Ok(());
    }
    rescale(measures, drift);
    if target.cuts.is_none() {
        let tail = |scale: &dyn Fn(usize) -> f64| {
            drifted_tail(loadings.as_ref(), scale, measures.rvsi / working.dispersion)
        };
        measures.p_value = if average(drifts.map(|value| (value / drift - 1.0).powi(2))) < STEADY * STEADY {
            tail(&|k| average(by_direction[k]))?
        } else {
            let at_node =
                |(node, (_, mass)): (usize, &(f64, f64))| Ok(mass * tail(&|k| by_direction[k][node])?);
            NODES.iter().enumerate().map(at_node).sum::<Result<f64>>()?.clamp(0.0, 1.0)
        };
    }
    Ok(())
}

/// The chance of a squared shift past `observed`, with each direction's variance scaled.
fn drifted_tail(loadings: MatRef<f64>, scale: &dyn Fn(usize) -> f64, observed: f64) -> Result<f64> {
    let roots: Vec<f64> = (0..loadings.nrows()).map(|k| scale(k).sqrt()).collect();
    let scaled = Mat::from_fn(loadings.nrows(), loadings.ncols(), |k, j| roots[k] * loadings[(k, j)]);
    let smaller = if scaled.nrows() < scaled.ncols() { scaled.transpose() } else { scaled.as_ref() };
    let spectrum = eigenvalues(gram(smaller).as_ref())?;
    let has_spread = spectrum.iter().any(|variance| *variance > 0.0);
    Ok(if has_spread {
        upper_tail(&spectrum, f64::INFINITY, observed).checked().unwrap_or(f64::NAN)
    } else {
        0.0
    })
}
