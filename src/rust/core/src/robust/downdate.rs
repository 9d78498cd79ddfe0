//! A least-squares fit that rows leave and rejoin, by Potter's square-root update.
//!
//! With (X'X)⁻¹ = TT', a row x has z = T'x and leverage h = z'z. Deleting it (sign −1) or adding
//! it (sign +1) takes T to T(I − sign zz' / (s + √s)), where s = 1 + sign h.

use crate::numeric::dense::{invert_upper, multiply};
use crate::numeric::simd::{add_scaled, dispatch, dot};
use faer::{Mat, MatRef};

/// A row whose leverage is this close to one is the last evidence on some coefficient.
pub const LOST: f64 = 1e-9;

#[derive(Clone)]
pub struct Fit {
    /// The transpose of T, so that a sparse row reads whole columns.
    inverse_root: Mat<f64>,
    /// T' times the contrast.
    whitened_contrast: Vec<f64>,
    /// The original coefficients less these.
    pub retreat: Vec<f64>,
    pub estimate: f64,
    pub squares: f64,
    pub rows: usize,
    /// Deleted rows that had to stay, each as the last evidence on a coefficient. They have no
    /// residual, and do not move the estimate.
    pub held: Vec<usize>,
}

/// What moving a row does to every row's leverage: it gains (x' `direction`)² times `gain`.
pub struct Step {
    pub direction: Vec<f64>,
    pub gain: f64,
}

pub enum Blocked {
    Held,
    Unidentified,
}

impl Fit {
    pub fn new(root: MatRef<'_, f64>, contrast: &[f64], estimate: f64, residuals: &[f64]) -> Self {
        let inverse_root = invert_upper(root).transpose().to_owned();
        let mut fit = Self {
            inverse_root,
            whitened_contrast: Vec::new(),
            retreat: vec![0.0; contrast.len()],
            estimate,
            squares: dot(residuals, residuals),
            rows: residuals.len(),
            held: Vec::new(),
        };
        fit.whitened_contrast = fit.whiten(contrast.iter().copied());
        fit
    }

    pub fn transform(&self) -> MatRef<'_, f64> {
        self.inverse_root.transpose()
    }

    #[inline(always)]
    fn whiten(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut z = vec![0.0; self.retreat.len()];
        for (j, value) in values.enumerate().filter(|entry| entry.1 != 0.0) {
            add_scaled(&mut z, value, self.inverse_root.col_as_slice(j));
        }
        z
    }

    #[inline(always)]
    fn unwhiten(&self, z: &[f64]) -> Vec<f64> {
        (0..z.len()).map(|j| dot(self.inverse_root.col_as_slice(j), z)).collect()
    }

    /// The estimate's variance when the errors have variance one.
    pub fn unscaled_variance(&self) -> f64 {
        dot(&self.whitened_contrast, &self.whitened_contrast)
    }

    /// A row times this is its weight in the estimate.
    pub fn loading_direction(&self) -> Vec<f64> {
        self.unwhiten(&self.whitened_contrast)
    }

    /// The coefficients of a regression of `y` on `x`, which must be this fit's own rows.
    pub fn regress(&self, x: MatRef<'_, f64>, y: MatRef<'_, f64>) -> Vec<f64> {
        self.unwhiten(&self.whiten(multiply(x.transpose(), y).col_as_slice(0).iter().copied()))
    }

    /// Deletes or adds a row, whose `residual` is that from the original coefficients.
    pub fn move_row(&mut self, x: &[f64], residual: f64, sign: f64) -> Result<Step, Blocked> {
        dispatch(
            #[inline(always)]
            || {
                let z = self.whiten(x.iter().copied());
                let (scale, loading) = (1.0 + sign * dot(&z, &z), dot(&z, &self.whitened_contrast));
                if scale < LOST {
                    let is_needed = loading * loading > LOST * self.unscaled_variance();
                    return Err(if is_needed { Blocked::Unidentified } else { Blocked::Held });
                }
                let (direction, residual) = (self.unwhiten(&z), residual + dot(x, &self.retreat));
                let (gain, shrink) = (sign / scale, sign / (scale + scale.sqrt()));
                add_scaled(&mut self.retreat, -gain * residual, &direction);
                self.estimate += gain * loading * residual;
                self.squares += gain * residual * residual;
                add_scaled(&mut self.whitened_contrast, -shrink * loading, &z);
                for (j, along) in direction.iter().enumerate() {
                    add_scaled(self.inverse_root.col_as_slice_mut(j), -shrink * along, &z);
                }
                Ok(Step { direction, gain: -gain })
            },
        )
    }
}
