//! Least squares on rows made from the data, such as differences or means, where deleting a unit
//! removes some working rows and may put others in their place.

use super::change::{Change, Estimate, Step, spread_of};
use super::fit::take_rows;
use super::pivoted::complement;
use super::report::Report;
use crate::error::Result;
use crate::gaussian::deletion::{LOST, has_cancelled};
use crate::gaussian::influence::Caveats;
use crate::gaussian::score::Scorer;
use crate::numeric::dense::{eigen, multiply};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

/// An added row's error is the sum of those of the rows that it replaces, and independent noise.
pub struct Exchanges<'a> {
    /// Regressors and then residuals at the full fit, with the units that they belong to.
    pub removed: (MatRef<'a, f64>, Units),
    pub added: (MatRef<'a, f64>, Units),
    /// For each removed row, the regressors of the row that replaces it, or zeros.
    pub successors: MatRef<'a, f64>,
    /// For each added row, the variance of its own noise over σ².
    pub noise: &'a [f64],
}

impl Exchanges<'_> {
    pub fn influence(&self, runtime: &Runtime, estimate: &Estimate, mut report: Report) -> Result<Caveats> {
        let (scorer, units) =
            (Scorer::new(&estimate.target, estimate.noise), Vec::from_iter(0..report.len()));
        report.fill(runtime, estimate, &scorer, &units, |unit| self.change(estimate, unit).map(Some))?;
        Ok(report.caveats)
    }

    /// With o the removed rows and a the added ones, the precision falls by Δ = o'o − a'a, and the
    /// shift is (I − Δ)⁻¹u, where u = o'e_o − a'e_a. If J is o less its successors, then u has
    /// covariance σ² times (J − oΔ)'(J − oΔ) + Δ(I − o'o)Δ + a' diag(noise) a.
    fn change(&self, estimate: &Estimate, unit: usize) -> Result<Change> {
        let p = estimate.coefficients.len();
        let (old, new) = (self.removed.1.rows(unit), self.added.1.rows(unit));
        let cross = |left: &Mat<f64>, right: &Mat<f64>| multiply(left.transpose(), right.as_ref());
        let times = |left: &Mat<f64>, right: &Mat<f64>| multiply(left.as_ref(), right.as_ref());
        let whitened =
            |all: MatRef<'_, f64>, rows| times(&take_rows(all.subcols(0, p), rows), &estimate.inverse_root);
        let (o, old_residuals) =
            (whitened(self.removed.0, old), take_rows(self.removed.0.subcols(p, 1), old));
        let (a, new_residuals) = (whitened(self.added.0, new), take_rows(self.added.0.subcols(p, 1), new));
        let fall = cross(&o, &o) - cross(&a, &a);
        let (values, vectors) = eigen(complement(fall.as_ref()).as_ref())?;
        let lost = values.partition_point(|&value| value < LOST);
        let half = Mat::from_fn(p - lost, p, |k, j| vectors[(j, lost + k)] / values[lost + k].sqrt());
        let inverse = cross(&half, &half);
        let shift = times(&inverse, &(cross(&o, &old_residuals) - cross(&a, &new_residuals)));

        let carried = times(&o, &fall);
        let direct = &o - whitened(self.successors, old) - &carried;
        let noisy = Mat::from_fn(new.len(), p, |i, j| a[(i, j)] * self.noise[new[i]].sqrt());
        let score =
            cross(&direct, &direct) + cross(&fall, &fall) - cross(&carried, &carried) + cross(&noisy, &noisy);
        let spread =
            times(&spread_of(score.as_ref(), o.squared_norm_l2() + noisy.squared_norm_l2()), &inverse);

        let squares =
            |rows: &Mat<f64>, residuals: &Mat<f64>| (residuals + times(rows, &shift)).squared_norm_l2();
        let held = squares(&o, &old_residuals) - squares(&a, &new_residuals) - shift.squared_norm_l2();
        let noise = estimate.noise.without(held, old.len() as f64 - (new.len() + lost) as f64);
        let widening = (!new.is_empty()).then(|| times(&inverse, &fall));
        let mut change = estimate.change(&Step { shift, spread, widening, noise }, None);
        if let Some(deletion) = &mut change.deletion {
            deletion.is_delicate = has_cancelled(estimate.noise, noise);
        }
        (0..lost).for_each(|k| estimate.lose(&mut change, vectors.subcols(k, 1)));
        Ok(change)
    }
}
