//! The kernel: what deleting a unit does to the posterior of the target.

use super::Noise;
use super::design::UnitRows;
use super::target::Target;
use crate::error::Result;
use crate::numeric::dense::{cholesky, eigen, gram, multiply, solve_lower, solve_upper};
use crate::numeric::spectrum::eigenvalues;
use faer::{Mat, MatRef};

/// A downdate that leaves less than this share has lost six digits or more.
pub const DELICATE: f64 = 1e-6;
/// A direction with less than this share of its information left is lost with the unit.
pub const LOST: f64 = 1e-11;

#[derive(Clone)]
pub struct Deletion {
    /// The target's location with the unit, less its location without.
    pub shift: Vec<f64>,
    /// The location without the unit. After a gross outlier, subtraction would not recover it.
    pub location: Vec<f64>,
    /// F, where σ² F'F is the covariance of the target that the unit resolves.
    pub spread: Mat<f64>,
    /// The noise given the rest.
    pub noise: Noise,
    /// Rows of the unit, less the directions lost with it.
    pub degrees: f64,
    pub lost: usize,
    pub is_delicate: bool,
}

fn shifted(gram: MatRef<'_, f64>, diagonal: f64) -> Mat<f64> {
    Mat::from_fn(
        gram.nrows(),
        gram.nrows(),
        |i, j| if i == j { diagonal - gram[(i, j)] } else { -gram[(i, j)] },
    )
}

pub fn has_cancelled(full: Noise, rest: Noise) -> bool {
    rest.df() > 0.0 && rest.squares() < DELICATE * full.squares()
}

impl Deletion {
    /// `None` if the target is unidentified without the unit.
    pub fn new(unit: &UnitRows, target: &Target, noise: Noise) -> Result<Option<Self>> {
        Ok(Self::with_change(unit, target, noise)?.map(|found| found.0))
    }

    /// Also the whitened fixed coefficients with the unit less those without, Z'(I − H)⁻¹e. They
    /// do not change along a direction that is lost.
    pub fn with_change(unit: &UnitRows, target: &Target, noise: Noise) -> Result<Option<(Self, Vec<f64>)>> {
        let (rows, components) = (unit.values.nrows(), target.map.nrows());
        let (z, residuals) = unit.values.as_ref().split_at_col(unit.values.ncols() - 1);
        let hat = gram(z.transpose());
        // Whitening by the predictive covariance (I − H)⁻¹ turns the loadings into the spread
        // and the residuals into independent innovations.
        let mut both = Mat::zeros(rows, components + 1);
        both.subcols_mut(0, components).copy_from(target.loadings(z));
        both.subcols_mut(components, 1).copy_from(residuals);
        let is_sound = hat.diagonal().column_vector().sum() < 1.0 - DELICATE
            || cholesky(shifted(hat.as_ref(), 1.0 - DELICATE).as_ref()).is_some();
        let (mut lost, mut is_delicate) = (0, false);
        let mut deleted_residuals = Mat::zeros(rows, 1);
        if let Some(root) = is_sound.then(|| cholesky(shifted(hat.as_ref(), 1.0).as_ref())).flatten() {
            solve_lower(root.as_ref(), both.as_mut());
            deleted_residuals.copy_from(both.subcols(components, 1));
            solve_upper(root.transpose(), deleted_residuals.as_mut());
        } else {
            let (leverages, directions) = eigen(hat.as_ref())?;
            both = multiply(directions.transpose(), both.as_ref());
            for ((leverage, direction), mut row) in
                leverages.iter().zip(directions.col_iter()).zip(both.row_iter_mut())
            {
                let left = 1.0 - leverage;
                if left > LOST {
                    is_delicate |= left < DELICATE;
                    deleted_residuals += direction.as_mat() * (row[components] / left);
                    row /= left.sqrt();
                } else if target.is_moved_by(row.as_ref().iter().copied()) {
                    return Ok(None);
                } else {
                    lost += 1;
                    row.fill(0.0);
                }
            }
        }
        let (spread, innovations) = both.as_ref().split_at_col(components);
        let shift = multiply(spread.transpose(), innovations).col_as_slice(0).to_vec();
        let degrees = (unit.count - lost) as f64;
        let rest = noise.without(innovations.squared_norm_l2(), degrees);
        let change = multiply(z.subcols(0, target.map.ncols()).transpose(), deleted_residuals.as_ref());
        let deletion = Self {
            location: target.centre.iter().zip(&shift).map(|(centre, shift)| centre - shift).collect(),
            shift,
            spread: spread.to_owned(),
            noise: rest,
            degrees,
            lost,
            is_delicate: is_delicate || has_cancelled(noise, rest),
        };
        Ok(Some((deletion, change.col_as_slice(0).to_vec())))
    }

    /// The eigenvalues of F'F, from the smaller of the two Gram matrices.
    pub fn spectrum(&self) -> Result<Vec<f64>> {
        let spread = self.spread.as_ref();
        eigenvalues(gram(if spread.nrows() < spread.ncols() { spread.transpose() } else { spread }).as_ref())
    }
}

impl Target {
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
}
