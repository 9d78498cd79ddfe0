//! Predicted means as a target, without holding draws by rows.

use super::link::Link;
use crate::error::Result;
use crate::numeric::dense::multiply;
use crate::runtime::{Runtime, pieces};
use faer::{Mat, MatRef};

pub struct Prediction<'a> {
    pub x: MatRef<'a, f64>,
    pub offset: &'a [f64],
    pub link: Link,
}

impl Prediction<'_> {
    /// A row per draw of the coefficients.
    pub fn means(&self, coefficients: MatRef<'_, f64>) -> Mat<f64> {
        let mut means = multiply(coefficients, self.x.transpose());
        for (j, offset) in self.offset.iter().enumerate() {
            means.col_as_slice_mut(j).iter_mut().for_each(|eta| *eta = self.link.mean(*eta + offset));
        }
        means
    }

    /// The means under enough of the draws to show how they vary.
    pub fn pilot_means(&self, runtime: &Runtime, coefficients: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let (draws, p) = coefficients.shape();
        let pilot = draws.min(200 + 10 * p);
        runtime.reserve(3 * pilot * self.x.nrows())?;
        Ok(self.means(Mat::from_fn(pilot, p, |i, j| coefficients[(i * draws / pilot, j)]).as_ref()))
    }

    /// The means' coordinates on `axes`.
    pub fn scores(
        &self,
        runtime: &Runtime,
        coefficients: MatRef<'_, f64>,
        axes: MatRef<'_, f64>,
    ) -> Result<Mat<f64>> {
        const DRAWS: usize = 64;
        let blocks = runtime.map(pieces(coefficients.nrows(), DRAWS), |block| {
            Ok(multiply(self.means(coefficients.subrows(block.start, block.len())).as_ref(), axes))
        })?;
        Ok(Mat::from_fn(coefficients.nrows(), axes.ncols(), |i, j| blocks[i / DRAWS][(i % DRAWS, j)]))
    }
}
