//! Visiting the posterior's tails more often than they occur.
//!
//! The posterior without a group is wider than the full one and off its centre, and PVSI rests
//! on second moments, so a few outlying draws would otherwise carry most of the error. The
//! sampler runs on the posterior times a tilt, which grows with the distance of the coefficients
//! from their means, and a weight on each draw undoes it. The tilt levels off, so that whatever
//! the model the weights are bounded and the far tails keep their shape. Variances are not
//! tilted, because chains diverge in their tails.

use crate::numeric::dense::column;
use crate::numeric::simd::sum;
use faer::MatRef;

/// The log of the largest tilt.
const CEILING: f64 = 6.0;

/// The share of precision that the tilt takes away at the centre, summed over the coordinates.
/// A fixed sum keeps over half the draws effective in any dimension.
const TOTAL_STRENGTH: f64 = 5.0;
/// Any one coordinate's share stays well short of one, where its centre would be flat.
const MOST_STRENGTH: f64 = 0.625;

/// Acts on the leading coordinates of a position. The default tilts nothing.
#[derive(Default)]
pub struct Tilt {
    axes: Vec<Axis>,
}

struct Axis {
    centre: f64,
    curvature: f64,
}

impl Tilt {
    /// `pilot` has a row per posterior draw and a column per coordinate to tilt.
    pub fn new(pilot: MatRef<'_, f64>) -> Self {
        let strength = (TOTAL_STRENGTH / pilot.ncols() as f64).min(MOST_STRENGTH);
        let axis = |coordinate: usize| {
            let (values, count) = (column(pilot, coordinate), pilot.nrows() as f64);
            let centre = sum(values) / count;
            let variance = values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / count;
            Axis { centre, curvature: if variance > 1e-20 { strength / variance } else { 0.0 } }
        };
        Self { axes: (0..pilot.ncols()).map(axis).collect() }
    }

    pub fn ln_value(&self, position: &[f64]) -> f64 {
        let square = |(axis, value): (&Axis, &f64)| axis.curvature * (value - axis.centre).powi(2);
        CEILING * (1.0 - (-0.5 * self.axes.iter().zip(position).map(square).sum::<f64>() / CEILING).exp())
    }

    /// Returns the log of the tilt, and adds its gradient to `gradient`.
    pub fn evaluate(&self, position: &[f64], gradient: &mut [f64]) -> f64 {
        let ln_value = self.ln_value(position);
        for ((axis, value), slope) in self.axes.iter().zip(position).zip(gradient) {
            *slope += (1.0 - ln_value / CEILING) * axis.curvature * (value - axis.centre);
        }
        ln_value
    }
}
