//! The kernel's inputs in a checked form, and the problem and target that they make.

use super::design::Design;
use super::penalised::{Penalised, SparseRows};
use super::target::Target;
use super::{Noise, Problem};
use crate::error::{Result, require};
use crate::hypothesis::classes::Cuts;
use crate::numeric::dense::{apply, invert_upper, multiply};
use crate::numeric::triangle;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};

/// The weighted rows of a least-squares problem. `root` is the upper Cholesky factor of the
/// coefficients' unscaled precision, any penalty included.
pub enum Rows<'a> {
    /// As LINPACK's QR factorisation leaves them, which is what `lm()` and `glm()` keep.
    Householder {
        packed: MatRef<'a, f64>,
        diagonal: &'a [f64],
        /// Optionally the first rows as they were, one for each coefficient.
        first_rows: Option<MatRef<'a, f64>>,
        root: MatRef<'a, f64>,
        residuals: &'a [f64],
    },
    Explicit {
        x: MatRef<'a, f64>,
        root: MatRef<'a, f64>,
        residuals: &'a [f64],
    },
    /// With random effects. Rows past the end of `y` are candidates. The `slopes` are empty, or
    /// as [`Penalised::with_determinant`] takes them.
    Mixed {
        x: MatRef<'a, f64>,
        y: &'a [f64],
        random: SparseRows,
        slopes: &'a [f64],
    },
}

pub struct Specification<'a> {
    pub rows: Rows<'a>,
    pub coefficients: &'a [f64],
    /// What a conjugate prior multiplies each whitened column by; one without a prior.
    pub scales: &'a [f64],
    pub noise: Noise,
}

/// The loss, as a function of the coefficients.
pub enum Loss<'a> {
    /// Squared error in the fit's own metric, times the square of `scale`.
    Fit { scale: f64 },
    /// The summed squared error of the contrasts. Unless `keep_components`, many contrasts are
    /// rotated to as few as have the same loss.
    Quadratic { contrasts: MatRef<'a, f64>, keep_components: bool },
    /// Cross-entropy of the classes into which one contrast is cut.
    Hypothesis { contrast: MatRef<'a, f64>, cuts: Cuts },
}

pub struct Setup<'a> {
    pub problem: Problem<'a>,
    pub target: Target,
    /// The target in terms of the coefficients.
    pub contrasts: Mat<f64>,
    /// The upper root of the coefficients' unscaled precision.
    pub root: MatRef<'a, f64>,
    pub coefficients: &'a [f64],
    /// From whitened coefficients to the model's own. Upper triangular.
    pub transform: Mat<f64>,
    /// Those of [`Penalised`], which the residuals include.
    pub corrections: &'a [f64],
}

impl Specification<'_> {
    fn check(&self, loss: &Loss) -> Result<()> {
        let p = self.coefficients.len();
        require(p > 0 && self.scales.len() == p, "the kernel needs a scale for each coefficient")?;
        let rows_agree = match &self.rows {
            Rows::Householder { packed, diagonal, first_rows, root, residuals } => {
                packed.ncols().min(packed.nrows()).min(diagonal.len()) >= p
                    && root.shape() == (p, p)
                    && residuals.len() == packed.nrows()
                    && first_rows.is_none_or(|rows| rows.shape() == (p, p))
            }
            Rows::Explicit { x, root, residuals } => {
                x.shape() == (residuals.len(), p) && root.shape() == (p, p)
            }
            Rows::Mixed { x, y, random, slopes } => {
                x.ncols() == p
                    && y.len() <= x.nrows()
                    && [0, y.len()].contains(&slopes.len())
                    && random.entries.len() == x.nrows() * random.width
                    && random.entries.iter().all(|entry| entry.0 < random.columns)
            }
        };
        require(rows_agree, "the kernel's design, residuals and coefficients differ in size")?;
        let loss_agrees = match loss {
            Loss::Fit { .. } => true,
            Loss::Quadratic { contrasts, .. } => contrasts.nrows() > 0 && contrasts.ncols() == p,
            Loss::Hypothesis { contrast, .. } => contrast.shape() == (1, p),
        };
        require(loss_agrees, "the target does not have a column for each coefficient")
    }

    /// Whitens the problem and hands it to `work`, which it outlives.
    pub fn with_setup<T>(
        self,
        runtime: &Runtime,
        loss: Loss,
        work: impl FnOnce(&Setup) -> Result<T>,
    ) -> Result<T> {
        self.check(&loss)?;
        let Self { coefficients, scales, noise, .. } = self;
        let transform = |root| {
            let mut inverse = invert_upper(root);
            inverse.col_iter_mut().zip(scales).for_each(|(mut column, scale)| column *= *scale);
            inverse
        };
        let solved;
        let mut corrections: &[f64] = &[];
        let (design, root, residuals) = match self.rows {
            Rows::Householder { packed, diagonal, first_rows, root, residuals } => {
                let first_rows = first_rows.map(|rows| multiply(rows, invert_upper(root).as_ref()));
                (Design::householder(runtime, packed, diagonal, scales, first_rows)?, root, residuals)
            }
            Rows::Explicit { x, root, residuals } => {
                (Design::explicit(x, transform(root), None), root, residuals)
            }
            Rows::Mixed { x, y, random, slopes } => {
                solved = Penalised::with_determinant(runtime, x, y, random, slopes)?;
                corrections = &solved.corrections;
                let (adjusted, root) = (solved.adjusted.subcols(0, scales.len()), solved.fit.root.as_ref());
                (
                    Design::explicit(adjusted, transform(root), Some(&solved.random)),
                    root,
                    &solved.residuals[..],
                )
            }
        };
        let transform = transform(root);
        let (contrasts, cuts) = match loss {
            Loss::Fit { scale } => (root * scale, None),
            Loss::Quadratic { contrasts, keep_components: false }
                if contrasts.nrows() > contrasts.ncols() =>
            {
                (triangle::of_matrix(contrasts), None)
            }
            Loss::Quadratic { contrasts, .. } => (contrasts.to_owned(), None),
            Loss::Hypothesis { contrast, cuts } => (contrast.to_owned(), Some(cuts)),
        };
        let map = match loss {
            Loss::Fit { scale } => Mat::<f64>::identity(scales.len(), scales.len()) * scale,
            _ => multiply(contrasts.as_ref(), transform.as_ref()),
        };
        let centre = apply(contrasts.as_ref(), coefficients);
        work(&Setup {
            problem: Problem { design: &design, residuals, noise },
            target: Target::new(map, centre, cuts),
            contrasts,
            root,
            coefficients,
            transform,
            corrections,
        })
    }
}
