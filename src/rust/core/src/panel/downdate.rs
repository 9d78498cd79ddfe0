//! Deleting a unit from the cross-products, through one stage or two.

use super::change::{Change, Estimate, Step, spread_of};
use super::pivoted::{Pivoted, complement};
use super::removal::Removal;
use crate::error::Result;
use crate::gaussian::deletion::{DELICATE, Deletion, LOST, has_cancelled};
use crate::gaussian::design::UnitRows;
use crate::gaussian::target::Target;
use crate::numeric::dense::{as_column, multiply};
use faer::{Mat, MatRef};

/// Least squares. The removal's columns are the whitened regressors and the residuals, and
/// `identity` is the target that is all the whitened coefficients. `None` calls for a refit.
pub fn one_stage(estimate: &Estimate, identity: &Target, removal: Removal) -> Result<Option<Change>> {
    let unit = UnitRows { values: removal.rows, support: Vec::new(), count: removal.degrees };
    let deletion = Deletion::new(&unit, identity, estimate.noise)?.filter(|deletion| !deletion.is_delicate);
    Ok(deletion.map(|Deletion { shift, spread, noise, .. }| {
        estimate.change(&Step { shift: as_column(&shift).to_owned(), spread, widening: None, noise }, None)
    }))
}

/// The cross-products of two-stage least squares, with Q the instruments' basis, X the whitened
/// regressors and e the residuals.
pub struct TwoStages {
    /// Q'[X, e].
    first_stage: Mat<f64>,
    /// X'[X, e].
    products: Mat<f64>,
}

fn cross(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    multiply(left.transpose(), right)
}

impl TwoStages {
    pub fn new(estimate: &Estimate, basis: MatRef<'_, f64>, x: MatRef<'_, f64>, residuals: &[f64]) -> Self {
        let with_both = |left: MatRef<'_, f64>| {
            let regressors = multiply(cross(left, x).as_ref(), estimate.inverse_root.as_ref());
            faer::concat![[regressors, cross(left, as_column(residuals))]]
        };
        let products = cross(estimate.inverse_root.as_ref(), with_both(x).as_ref());
        Self { first_stage: with_both(basis), products }
    }

    /// The removal's columns are [x, e, q]: the unit's part of X, e and Q.
    ///
    /// Let [r, f] be the residuals of [x, e] on the instruments, whitened by I − q q', and x̂ the
    /// prediction of x. Without the unit the precision is B = I − Δ, where Δ = x'x − r'r, and the
    /// shift is B⁻¹(x'e − r'f) (Phillips 1977, Journal of Econometrics 6, for one row). The shift
    /// is linear in the structural errors, and holding X and Q fixed its covariance is σ² times
    /// B⁻¹x'x̂ + x̂'x B⁻¹ − B⁻¹Δ.
    pub fn change(&self, estimate: &Estimate, removal: &Removal) -> Option<Change> {
        let p = self.products.nrows();
        let (own, q) = removal.rows.as_ref().split_at_col(p + 1);
        let predicted = multiply(q, self.first_stage.as_ref());
        let left = Pivoted::new(complement(multiply(q, q.transpose()).as_ref()).as_ref(), LOST);
        // An instrument that is lost cannot be told here from one that is mistyped.
        if left.rank() < q.nrows() || left.smallest_pivot < DELICATE {
            return None;
        }
        let unexplained = left.whiten((own - &predicted).as_ref());
        let ((x, e), (r, f)) = (own.split_at_col(p), unexplained.as_ref().split_at_col(p));
        // A few rows move the coefficients only in the span of x and r.
        let span = (2 * x.nrows() < p).then(|| faer::concat![[x], [r]].transpose().qr().compute_thin_Q());
        let within = |rows: MatRef<'_, f64>| {
            span.as_ref().map_or_else(|| rows.to_owned(), |span| multiply(rows, span.as_ref()))
        };
        let (near_x, r, x_hat) = (within(x), within(r), within(predicted.subcols(0, p)));
        let fall = cross(near_x.as_ref(), near_x.as_ref()) - cross(r.as_ref(), r.as_ref());
        let precision = Pivoted::new(complement(fall.as_ref()).as_ref(), DELICATE);
        let order = fall.nrows();
        if precision.rank() < order {
            return None;
        }
        let inverse = precision.whiten(Mat::identity(order, order).as_ref());
        let inverse = cross(inverse.as_ref(), inverse.as_ref());
        let solve = |right: Mat<f64>| multiply(inverse.as_ref(), right.as_ref());
        let shift = solve(cross(near_x.as_ref(), e) - cross(r.as_ref(), f));
        let (shared, widening) = (solve(cross(near_x.as_ref(), x_hat.as_ref())), solve(fall));
        let covariance = &shared + shared.transpose() - &widening;
        let spread = spread_of(covariance.as_ref(), near_x.squared_norm_l2() + r.squared_norm_l2());

        // The rest's residuals are e + X δ, less the unit's own.
        let whole =
            span.as_ref().map_or_else(|| shift.clone(), |span| multiply(span.as_ref(), shift.as_ref()));
        let moments = cross(whole.as_ref(), self.products.as_ref());
        let rise = multiply(moments.subcols(0, p), whole.as_ref())[(0, 0)] + 2.0 * moments[(0, p)];
        let held = (e + multiply(x, whole.as_ref())).squared_norm_l2();
        let noise = estimate.noise.without(held - rise, removal.degrees as f64);
        let step = Step { shift, spread, widening: Some(widening), noise };
        (!has_cancelled(estimate.noise, noise))
            .then(|| estimate.change(&step, span.as_ref().map(Mat::as_ref)))
    }
}
