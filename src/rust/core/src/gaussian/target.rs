//! What the loss is about, in whitened coordinates.

use super::Noise;
use super::deletion::Deletion;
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

    /// The components' locations and scales, and the degrees of freedom of their t posteriors,
    /// given all the data or after a deletion.
    pub fn marginals(&self, noise: Noise, deletion: Option<&Deletion>) -> (Vec<f64>, Vec<f64>, f64) {
        let (location, noise) =
            deletion.map_or((&self.centre, noise), |deletion| (&deletion.location, deletion.noise));
        let resolved = |k: usize| deletion.map_or(0.0, |deletion| deletion.spread.col(k).squared_norm_l2());
        let scale = |k: usize| (noise.variance() * (self.map.row(k).squared_norm_l2() + resolved(k))).sqrt();
        (location.clone(), (0..location.len()).map(scale).collect(), noise.df())
    }

    /// The classes' log probabilities, if there are classes and the posterior is proper.
    pub fn ln_probabilities(&self, noise: Noise, deletion: Option<&Deletion>) -> Option<Vec<f64>> {
        let (cuts, (location, scale, df)) = (self.cuts?, self.marginals(noise, deletion));
        (df >= 1.0 && scale[0] > 0.0)
            .then(|| cuts.standardised(location[0], scale[0]).probabilities_at(df).ln().to_vec())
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
