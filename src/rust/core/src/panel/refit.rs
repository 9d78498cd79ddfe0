//! Deleting a unit by fitting again: for units that are very large, that take a coefficient with
//! them, or whose downdate would lose its digits.

use super::change::Change;
use super::effects::Effects;
use super::fit::{Data, Solution, take_columns};
use super::influence::Panel;
use crate::error::Result;
use crate::gaussian::Noise;
use crate::numeric::dense::{apply, invert_upper, multiply};
use crate::numeric::triangle;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};

/// X̂ V C', whose product with the errors is the error in the contrasts.
fn gain(
    x: MatRef<'_, f64>,
    basis: Option<MatRef<'_, f64>>,
    inverse_root: &Mat<f64>,
    map: &Mat<f64>,
) -> Mat<f64> {
    let gain = multiply(x, multiply(inverse_root.as_ref(), map.transpose()).as_ref());
    match basis {
        Some(basis) => multiply(basis, multiply(basis.transpose(), gain.as_ref()).as_ref()),
        None => gain,
    }
}

impl Panel<'_> {
    pub(super) fn refit(&self, runtime: &Runtime, rows: &[usize]) -> Result<Change> {
        let (estimate, p) = (&self.estimate, self.x.ncols());
        let mut weights = self.data.weights.to_vec();
        rows.iter().for_each(|&row| weights[row] = 0.0);
        runtime.reserve(weights.len() * (2 * p + 3 * estimate.contrasts.nrows()))?;
        let effects = Effects::new(runtime, self.data.factors, &weights)?;
        let (mut x, mut residuals) = (Mat::zeros(weights.len(), p), vec![0.0; weights.len()]);
        let rest = Data { weights: &weights, ..self.data };
        let Solution { fit, basis, df } =
            rest.solve(runtime, effects.as_ref(), x.as_mut(), &mut residuals)?;

        let mut coefficients = estimate.coefficients.to_vec();
        fit.kept.iter().zip(&fit.coefficients).for_each(|(&j, without)| coefficients[j] -= without);
        let (contrasts, inverse_root) =
            (take_columns(estimate.contrasts, &fit.kept), invert_upper(fit.root.as_ref()));
        let map = multiply(contrasts.as_ref(), inverse_root.as_ref());
        let with = gain(self.x, self.basis, &estimate.inverse_root, &estimate.target.map);
        let without = gain(
            take_columns(x.as_ref(), &fit.kept).as_ref(),
            basis.as_ref().map(Mat::as_ref),
            &inverse_root,
            &map,
        );
        let noise = match estimate.noise {
            Noise::Estimated { .. } => Noise::Estimated { sum_of_squares: fit.sum_of_squares, df },
            known => known,
        };
        let deletion = estimate.deletion(
            apply(estimate.contrasts, &coefficients),
            apply(contrasts.as_ref(), &fit.coefficients),
            triangle::of_matrix((with - without).as_ref()),
            noise,
        );
        let variance = self.basis.map(|_| map.row(0).squared_norm_l2());
        let mut change = Change { coefficients, deletion: Some(deletion), variance };
        for (aliased, combination) in &fit.aliases {
            let mut direction = Mat::zeros(p, 1);
            direction[(*aliased, 0)] = -1.0;
            fit.kept.iter().zip(combination).for_each(|(&j, weight)| direction[(j, 0)] = *weight);
            estimate.lose(&mut change, multiply(estimate.root, direction.as_ref()).as_ref());
        }
        Ok(change)
    }
}
