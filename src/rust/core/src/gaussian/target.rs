//! What the loss is about, in whitened coordinates.

use crate::hypothesis::classes::Cuts;
use crate::numeric::dense::multiply;
use faer::{Mat, MatRef};

/// A component moves along a direction if its loading there is this share of its whole, which is
/// the tolerance at which `lm()` calls a column aliased.
pub(super) const MOVED: f64 = 1e-7;

pub struct Target {
    /// M: a row per component, a column per whitened coefficient.
    pub map: Mat<f64>,
    /// The components' posterior location given all the data.
    pub centre: Vec<f64>,
    /// Cuts on the only component under cross-entropy; `None` under quadratic loss.
    pub cuts: Option<Cuts>,
    /// The multiple of the identity that M is, if it is one.
    pub isotropic: Option<f64>,
    /// The squared norm of M.
    pub size: f64,
}

impl Target {
    pub fn new(map: Mat<f64>, centre: Vec<f64>, cuts: Option<Cuts>) -> Self {
        let (order, first) = (map.ncols(), map[(0, 0)]);
        let is_scalar = map.nrows() == order
            && (0..order).all(|j| (0..order).all(|i| map[(i, j)] == if i == j { first } else { 0.0 }));
        Self { isotropic: is_scalar.then_some(first), size: map.squared_norm_l2(), map, centre, cuts }
    }

    /// Z M': how much each row says about each component.
    pub fn loadings(&self, rows: MatRef<'_, f64>) -> Mat<f64> {
        let fixed = rows.subcols(0, self.map.ncols());
        match self.isotropic {
            Some(scale) => Mat::from_fn(fixed.nrows(), fixed.ncols(), |i, j| scale * fixed[(i, j)]),
            None => multiply(fixed, self.map.transpose()),
        }
    }

    /// Whether a variance that a unit resolves is mere rounding error.
    pub fn is_negligible(&self, resolved: f64) -> bool {
        resolved <= 1e-26 * self.size
    }

    /// Whether a direction that the data no longer determine, with this loading on each
    /// component, leaves the target undetermined too.
    pub fn is_moved_by(&self, loadings: impl Iterator<Item = f64>) -> bool {
        let floor = 1e-12 * self.size.sqrt();
        loadings.zip(self.map.row_iter()).any(|(loading, row)| loading.abs() > MOVED * row.norm_l2() + floor)
    }
}
