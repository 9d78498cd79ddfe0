//! Measures from each unit's change in the coefficients, however the model worked that out.

use crate::distribution::student::Tail;
use crate::error::{Error, Result};
use crate::hypothesis::classes::Cuts;
use crate::hypothesis::{self, Outcome};
use crate::measures::{Caveat, Measures};
use crate::numeric::dense::multiply;
use crate::runtime::{Runtime, pieces};
use faer::{Mat, MatRef};

/// How far one unit moves the target. NaN if the target needs a coefficient lost with the unit.
#[derive(Clone, Copy)]
pub struct Size {
    pub squared_length: f64,
    /// The component that moves most, and its shift in standard errors.
    pub largest: Option<(usize, f64)>,
}

/// Each unit's size, and each component's squared shifts summed over the units.
///
/// `changes` has a row per unit, with NaN for a lost coefficient. `weighted` gives the loss's
/// squared length, and `contrasts` the components, whose standard errors are `errors`.
pub fn sizes(
    runtime: &Runtime,
    changes: MatRef<'_, f64>,
    weighted: MatRef<'_, f64>,
    contrasts: MatRef<'_, f64>,
    errors: &[f64],
) -> Result<(Vec<Size>, Vec<f64>)> {
    let (components, width) = contrasts.shape();
    if changes.ncols() != width || weighted.ncols() != width || errors.len() != components {
        return Err(Error::Input("the changes do not have one column per coefficient".into()));
    }
    let standardised =
        Mat::from_fn(
            components,
            width,
            |k, j| if errors[k] > 0.0 { contrasts[(k, j)] / errors[k] } else { 0.0 },
        );
    let is_needed: Vec<bool> = contrasts.col_iter().map(|column| column.iter().any(|c| *c != 0.0)).collect();
    let block = (100_000 / components).clamp(1, 2048);
    let parts = runtime.map(pieces(changes.nrows(), changes.nrows().div_ceil(64).max(block)), |task| {
        let (mut found, mut squares) = (Vec::new(), vec![0.0; components]);
        for piece in pieces(task.len(), block) {
            runtime.check()?;
            let units = changes.subrows(task.start + piece.start, piece.len());
            let known = Mat::from_fn(width, piece.len(), |j, i| {
                Some(units[(i, j)]).filter(|c| c.is_finite()).unwrap_or(0.0)
            });
            let (lengths, shifts) =
                (multiply(weighted, known.as_ref()), multiply(standardised.as_ref(), known.as_ref()));
            for i in 0..piece.len() {
                if (0..width).any(|j| is_needed[j] && !units[(i, j)].is_finite()) {
                    found.push(Size { squared_length: f64::NAN, largest: None });
                    continue;
                }
                let shifts = shifts.col_as_slice(i);
                squares.iter_mut().zip(shifts).for_each(|(total, shift)| *total += shift * shift);
                let largest = shifts
                    .iter()
                    .copied()
                    .enumerate()
                    .reduce(|a, b| if b.1.abs() > a.1.abs() { b } else { a });
                found.push(Size { squared_length: lengths.col(i).squared_norm_l2(), largest });
            }
        }
        Ok((found, squares))
    })?;
    let squares = (0..components).map(|k| parts.iter().map(|part| part.1[k]).sum()).collect();
    Ok((parts.into_iter().flat_map(|part| part.0).collect(), squares))
}

/// A hypothesis about one combination, with its estimate and standard error given all the data.
pub struct Hypothesis {
    pub cuts: Cuts,
    pub centre: f64,
    pub error: f64,
    pub df: f64,
}

/// What one unit does to that combination.
pub struct Movement {
    pub shift: f64,
    /// The standard error without the unit, and its degrees of freedom.
    pub scale: f64,
    pub df: f64,
    /// The variance of the shift given the rest; NaN if unknown.
    pub resolved: f64,
    /// The normal deviate that is as rare as the shift, under the model's own predictive law.
    pub deviate: f64,
}

impl Hypothesis {
    /// Without `resolved`, only RVSI. With it, the measures of a normal posterior, as in Laplace's method.
    pub fn measures(&self, normal: &Tail, movement: &Movement) -> Measures {
        let Movement { shift, scale, df, resolved, deviate } = *movement;
        if shift.is_nan() {
            return Measures::missing(Caveat::Unidentified);
        }
        let full = self.cuts.standardised(self.centre, self.error);
        if resolved.is_nan() {
            let before = self.cuts.standardised(self.centre - shift, scale).probabilities_at(df);
            let rvsi = before.ln_divergence(&full.probabilities_at(self.df)).exp();
            return Measures { rvsi, caveat: None, ..Measures::missing(Caveat::Unidentified) };
        }
        let remaining = self.error * self.error;
        if resolved <= 1e-26 * remaining {
            return Measures::no_effect();
        }
        let before = self.cuts.standardised(self.centre - shift, (remaining + resolved).sqrt());
        let at = |t: f64| {
            let cuts = self.cuts.standardised(self.centre - shift + t * resolved.sqrt(), self.error);
            hypothesis::measures(
                before,
                f64::INFINITY,
                normal,
                resolved,
                remaining,
                Outcome { cuts, t, share: 1.0 },
            )
        };
        Measures { p_value: at(deviate).p_value, ..at(shift / resolved.sqrt()) }
    }
}
