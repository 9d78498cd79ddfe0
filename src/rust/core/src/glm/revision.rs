//! What a GLM adds to the Gaussian kernel run on its working least-squares problem: a p-value
//! from the response's own predictive distribution, a mixed model's PVSI, and a check of the
//! approximation.

use super::row_tail::mirror_of;
use super::weight_drift;
use super::working::Working;
use crate::error::Result;
use crate::gaussian::Problem;
use crate::gaussian::deletion::Deletion;
use crate::gaussian::design::{Design, UnitRows};
use crate::gaussian::influence::{Reviser, RowPosterior};
use crate::gaussian::target::Target;
use crate::measures::{Caveat, Measures};
use crate::numeric::dense::{as_column, multiply};
use crate::numeric::triangle::BLOCK;
use faer::Mat;

// Limits on a linear predictor given the rest, in units of the link's curvature, in which a move
// of d changes a working weight by a factor of up to exp(d). What they let through is measured in
// bench/accuracy.R and test-notes-kernel.R.

/// The variance of its fixed part, and how far the unit moves that part. Past either, the weights
/// change by 5% to 10%, and the unit is worth iterating.
const CURVED: (f64, f64) = (0.1, 0.2);
/// Past either of these PVSI can be off by a quarter. Within both it seldom is by a sixth.
const NOT_GAUSSIAN: (f64, f64) = (1.0, 0.5);
/// The variance that random effects add. This changes the average weight by exp(0.5 / 2), or 28%.
const WIDEST_EFFECTS: f64 = 0.5;
/// The variance, relative to its own square, that means separation. A Wald statistic that has
/// fallen to a tenth is the effect described by Hauck and Donner (1977).
const SEPARATED: f64 = 100.0;

/// Skewness is weighed only for p-values below this, and noted if it may multiply them by
/// exp(`LARGEST_TILT`), about 4.5.
const NOTABLE: f64 = 0.02;
const LARGEST_TILT: f64 = 1.5;

/// The caveat to keep, from a `doubt` about the approximation and any `other`.
#[inline]
fn gravest(doubt: Option<Caveat>, other: Option<Caveat>) -> Option<Caveat> {
    match (doubt, other) {
        (_, None | Some(Caveat::Delicate)) => doubt,
        (None, _) => other,
        (Some(Caveat::Curved), Some(caveat)) if caveat != Caveat::OwnCoefficient => other,
        _ => doubt,
    }
}

impl Reviser for Working<'_> {
    #[inline]
    fn revise_row(&self, posterior: &RowPosterior, target: &Target, measures: &mut Measures) {
        let RowPosterior { row, leverage, fixed_leverage, residual } = *posterior;
        if measures.p_value.is_nan() {
            return;
        }
        let left = (1.0 - leverage).max(1e-12);
        let fixed = fixed_leverage + fixed_leverage * fixed_leverage / left;
        let doubt = self.doubt(row, fixed, leverage, fixed_leverage * residual / left);
        let mut tail = None;
        weight_drift::correct_row(self, posterior, measures);
        if self.has_likelihood && leverage < 1.0 - 1e-9 {
            let mirror = if target.cuts.is_some() {
                mirror_of(measures.p_value, residual / (left * self.dispersion).sqrt())
            } else {
                1.0
            };
            let centre = self.centre(row) - leverage / left * residual / self.weights[row].sqrt();
            measures.p_value = self.p_value(row, centre, leverage / left, mirror);
        } else {
            tail = self.doubt_tail(&[row], measures.p_value);
        }
        measures.caveat = gravest(doubt, tail.or(measures.caveat));
    }

    fn revise_group(
        &self,
        problem: &Problem,
        rows: &[usize],
        unit: &UnitRows,
        target: &Target,
        measures: &mut Measures,
    ) -> Result<()> {
        let fixed = problem.design.fixed();
        let (z, _) = unit.values.as_ref().split_at_col(unit.values.ncols() - 1);
        if let [row] = *rows {
            let (leverage, fixed_leverage) = (z.squared_norm_l2(), z.subcols(0, fixed).squared_norm_l2());
            self.revise_row(
                &RowPosterior { row, leverage, fixed_leverage, residual: problem.residuals[row] },
                target,
                measures,
            );
            return Ok(());
        }
        if measures.p_value.is_nan() {
            return Ok(());
        }
        weight_drift::correct_group(self, problem.design, rows, unit, target, measures)?;
        if measures.p_value.is_nan() {
            measures.caveat = Some(Caveat::Unconverged);
            return Ok(());
        }
        // A group with its own coefficient is judged by the posterior given all the data.
        let every_coefficient = Target::new(Mat::identity(fixed, fixed), vec![0.0; fixed], None);
        let deletion = Deletion::new(unit, &every_coefficient, problem.noise)?;
        let doubt = self.doubt_rows(problem.design, rows, deletion.as_ref());
        measures.caveat = gravest(doubt, self.doubt_tail(rows, measures.p_value).or(measures.caveat));
        Ok(())
    }
}

impl Working<'_> {
    /// `fixed`, `whole` and `shift` describe the row's whitened linear predictor.
    #[inline]
    fn doubt(&self, row: usize, fixed: f64, whole: f64, shift: f64) -> Option<Caveat> {
        let scale = self.family.link.curvature(self.eta[row]).powi(2) / self.weights[row];
        let (fixed, whole) = (fixed * scale * self.dispersion, whole * scale * self.dispersion);
        if fixed > SEPARATED * self.eta[row].powi(2).max(1.0) {
            return Some(Caveat::Separated);
        }
        let is_past = |(variance, distance): (f64, f64)| {
            fixed > variance || shift * shift * scale > distance * distance
        };
        if is_past(NOT_GAUSSIAN) || whole - fixed > WIDEST_EFFECTS {
            return Some(Caveat::NotGaussian);
        }
        (is_past(CURVED) || whole > WIDEST_EFFECTS).then_some(Caveat::Curved)
    }

    /// Skewness γ multiplies the tail at t by about exp(γt³/6) (Cramér 1938). The rows count by their weights.
    fn doubt_tail(&self, rows: &[usize], p_value: f64) -> Option<Caveat> {
        if p_value > NOTABLE {
            return None;
        }
        let total: f64 = rows.iter().map(|&row| self.weights[row]).sum();
        let part = |&row: &usize| {
            let skewness = self.family.skewness(
                self.prior_weights[row],
                self.family.mean(self.eta[row]),
                self.auxiliary,
            );
            skewness.abs() * (self.weights[row] / total).powf(1.5)
        };
        let t = (-2.0 * p_value.max(1e-12).ln()).sqrt();
        (rows.iter().map(part).sum::<f64>() * t.powi(3) / 6.0 > LARGEST_TILT).then_some(Caveat::SkewedTail)
    }

    /// Judges the posterior at these rows, after a deletion that targets every whitened coefficient.
    pub fn doubt_rows(&self, design: &Design, rows: &[usize], deletion: Option<&Deletion>) -> Option<Caveat> {
        let (mut doubts, mut zeros) = (Vec::new(), Vec::new());
        for block in rows.chunks(BLOCK) {
            let mut z = Mat::zeros(block.len(), design.fixed());
            design.fill_rows(block, z.as_mut());
            let changes = deletion.map(|d| {
                (multiply(z.as_ref(), d.spread.transpose()), multiply(z.as_ref(), as_column(&d.shift)))
            });
            for (k, &row) in block.iter().enumerate() {
                let (resolved, shift) = changes
                    .as_ref()
                    .map_or((0.0, 0.0), |(spread, shift)| (spread.row(k).squared_norm_l2(), shift[(k, 0)]));
                let own = z.row(k).squared_norm_l2();
                let mut whole = [own];
                if let Some(random) = design.random() {
                    random.add_leverage(row, &mut whole, &mut zeros);
                }
                doubts.extend(self.doubt(row, own + resolved, whole[0], shift));
            }
        }
        // A few extreme rows do not spoil a large group.
        let count = |kind: Caveat| doubts.iter().filter(|&&doubt| doubt == kind).count();
        if count(Caveat::Separated) > 0 {
            Some(Caveat::Separated)
        } else if 10 * count(Caveat::NotGaussian) > rows.len() {
            Some(Caveat::NotGaussian)
        } else {
            (10 * doubts.len() > rows.len()).then_some(Caveat::Curved)
        }
    }
}
