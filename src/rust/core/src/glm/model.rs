//! A generalised linear mixed model's data, and posterior draws of its parameters.

use super::family::Family;
use crate::gaussian::penalised::SparseRows;
use crate::numeric::dense::multiply;
use faer::MatRef;

/// One `(z | group)` term.
pub struct Term<'a> {
    /// Each row's level, from zero.
    pub levels: Vec<usize>,
    pub z: MatRef<'a, f64>,
    /// Observed rows in each level.
    pub sizes: Vec<usize>,
}

impl<'a> Term<'a> {
    /// `codes` run from 1 to `count`, and the first `observed` are of rows that have a response.
    pub fn new(codes: &[i32], count: usize, z: MatRef<'a, f64>, observed: usize) -> Self {
        let levels: Vec<usize> = codes.iter().map(|&code| code as usize - 1).collect();
        let mut sizes = vec![0; count];
        levels[..observed].iter().for_each(|&level| sizes[level] += 1);
        Self { levels, z, sizes }
    }

    /// Effects per level.
    pub fn width(&self) -> usize {
        self.z.ncols()
    }
}

pub struct Model<'a> {
    pub family: Family,
    pub x: MatRef<'a, f64>,
    pub offset: &'a [f64],
    /// Shorter than the other vectors when the last rows are candidates.
    pub responses: &'a [f64],
    pub weights: &'a [f64],
    pub terms: Vec<Term<'a>>,
}

/// The random design with each row scaled, and each term's effects expressed through the
/// lower root of their covariance.
pub fn random_design(terms: &[Term], roots: &[MatRef<'_, f64>], row_scales: &[f64]) -> SparseRows {
    let (mut columns, width) = (0, terms.iter().map(Term::width).sum());
    let mut entries = vec![(0, 0.0); row_scales.len() * width];
    let mut place = 0;
    for (term, root) in terms.iter().zip(roots) {
        let scaled = multiply(term.z, *root);
        for (row, (level, scale)) in term.levels.iter().zip(row_scales).enumerate() {
            for a in 0..term.width() {
                entries[row * width + place + a] =
                    (columns + level * term.width() + a, scale * scaled[(row, a)]);
            }
        }
        columns += term.sizes.len() * term.width();
        place += term.width();
    }
    SparseRows { columns, width, entries }
}

/// Every matrix has a row per draw.
pub struct Draws<'a> {
    pub fixed: MatRef<'a, f64>,
    pub auxiliary: &'a [f64],
    /// For each term, the effects level by level.
    pub effects: Vec<MatRef<'a, f64>>,
    /// For each term, the lower root of the effects' covariance, column by column.
    pub roots: Vec<MatRef<'a, f64>>,
}

impl Draws<'_> {
    pub fn count(&self) -> usize {
        self.fixed.nrows()
    }
}
