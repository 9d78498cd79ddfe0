//! Powers of each cluster's block of the residuals' covariance, without forming the block.
//!
//! Lanczos's method needs only products with the block (Higham 2008, Functions of Matrices,
//! section 13.2). Most of its eigenvalues lie close together, so few steps are usually needed.

use crate::error::{Error, Result, require};
use crate::numeric::dense::{apply, eigen};
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::Runtime;
use crate::units::Units;
use faer::{Mat, MatRef};

const TOLERANCE: f64 = 1e-10;
const MOST_STEPS: usize = 1500;

/// Compressed rows, counted from zero.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub starts: &'a [i32],
    pub columns: &'a [i32],
    pub values: &'a [f64],
}

/// The matrix diag(`diagonal`) + T J Γ J' T'.
pub struct Covariance<'a> {
    pub diagonal: &'a [f64],
    /// T.
    pub design: Sparse<'a>,
    /// J.
    pub elimination: Sparse<'a>,
    /// The upper triangle of Γ.
    pub inner: Sparse<'a>,
    /// An eigenvalue below this share of the diagonal is zero.
    pub floor: f64,
}

/// Rows, columns and values.
type Entries = Vec<(usize, usize, f64)>;

impl Sparse<'_> {
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let places = self.starts[row] as usize..self.starts[row + 1] as usize;
        places.map(|place| (self.columns[place] as usize, self.values[place]))
    }

    /// The ascending columns that these rows use.
    fn support(&self, rows: &[usize]) -> Vec<usize> {
        let mut used: Vec<usize> = rows.iter().flat_map(|&row| self.row(row)).map(|entry| entry.0).collect();
        used.sort_unstable();
        used.dedup();
        used
    }

    fn part(&self, rows: &[usize], columns: &[usize]) -> Entries {
        let of_row = |(i, &row)| {
            self.row(row)
                .filter_map(move |(column, value)| Some((i, columns.binary_search(&column).ok()?, value)))
        };
        rows.iter().enumerate().flat_map(of_row).collect()
    }
}

/// One cluster's part of a [`Covariance`].
struct Block {
    diagonal: Vec<f64>,
    design: Entries,
    elimination: Entries,
    inner: Entries,
    widths: [usize; 2],
    floor: f64,
}

impl Block {
    fn new(whole: &Covariance, rows: &[usize]) -> Self {
        let used = whole.design.support(rows);
        let reached = whole.elimination.support(&used);
        let diagonal: Vec<f64> = rows.iter().map(|&row| whole.diagonal[row]).collect();
        let (least, most) =
            diagonal.iter().fold((f64::INFINITY, 0.0), |ends, &d| (d.min(ends.0), d.max(ends.1)));
        Self {
            diagonal,
            design: whole.design.part(rows, &used),
            elimination: whole.elimination.part(&used, &reached),
            inner: whole.inner.part(&reached, &reached),
            widths: [used.len(), reached.len()],
            floor: (whole.floor * least).max(1e-14 * most),
        }
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        let [mut sums, mut eliminated] = self.widths.map(|width| vec![0.0; width]);
        self.design.iter().for_each(|&(i, j, value)| sums[j] += value * vector[i]);
        self.elimination.iter().for_each(|&(i, j, value)| eliminated[j] += value * sums[i]);
        let mut solved = vec![0.0; eliminated.len()];
        for &(i, j, value) in &self.inner {
            solved[i] += value * eliminated[j];
            solved[j] += if i == j { 0.0 } else { value * eliminated[i] };
        }
        sums.fill(0.0);
        self.elimination.iter().for_each(|&(i, j, value)| sums[i] += value * solved[j]);
        let mut product: Vec<f64> = vector.iter().zip(&self.diagonal).map(|(v, d)| v * d).collect();
        self.design.iter().for_each(|&(i, j, value)| product[i] += value * sums[j]);
        product
    }

    /// The power times the vector, and the vector's part in the block's null space.
    fn power(&self, runtime: &Runtime, exponent: f64, vector: &[f64]) -> Result<[Vec<f64>; 2]> {
        let (size, norm) = (vector.len(), dot(vector, vector).sqrt());
        if norm == 0.0 {
            return Ok([vector.to_vec(), vector.to_vec()]);
        }
        let mut basis = vec![vector.iter().map(|value| value / norm).collect::<Vec<f64>>()];
        let (mut diagonal, mut beside) = (Vec::new(), Vec::new());
        let (mut previous, mut next_check) = (Vec::new(), 4);
        for step in 1..=MOST_STEPS {
            runtime.check()?;
            runtime.reserve(size * step)?;
            let mut next = self.times(&basis[step - 1]);
            diagonal.push(dot(&next, &basis[step - 1]));
            // Twice is enough to keep the basis orthogonal.
            for earlier in basis.iter().chain(&basis) {
                let along = dot(&next, earlier);
                add_scaled(&mut next, -along, earlier);
            }
            let length = dot(&next, &next).sqrt();
            let is_exhausted = step == size || length <= 1e-3 * self.floor;
            if is_exhausted || step == next_check {
                let found = self.tridiagonal_power(&diagonal, &beside, exponent)?;
                previous.resize(step, 0.0);
                let gap: f64 = found[0].iter().zip(&previous).map(|(a, b)| (a - b) * (a - b)).sum();
                if is_exhausted || gap <= TOLERANCE * TOLERANCE * dot(&found[0], &found[0]) {
                    return Ok(found.map(|weights| {
                        let mut sum = vec![0.0; size];
                        weights
                            .iter()
                            .zip(&basis)
                            .for_each(|(weight, v)| add_scaled(&mut sum, norm * weight, v));
                        sum
                    }));
                }
                previous.clone_from(&found[0]);
                next_check = step + 2 + step / 4;
            }
            beside.push(length);
            basis.push(next.iter().map(|value| value / length).collect());
        }
        Err(Error::Input("the weights in a cluster are too uneven for these errors".into()))
    }

    /// As `power`, for the first unit vector and a tridiagonal matrix.
    fn tridiagonal_power(&self, diagonal: &[f64], beside: &[f64], exponent: f64) -> Result<[Vec<f64>; 2]> {
        let entry = |i: usize, j: usize| match i.abs_diff(j) {
            0 => diagonal[i],
            1 => beside[i.min(j)],
            _ => 0.0,
        };
        let (values, vectors) = eigen(Mat::from_fn(diagonal.len(), diagonal.len(), entry).as_ref())?;
        let of = |function: &dyn Fn(f64) -> f64| {
            let weights: Vec<f64> =
                values.iter().enumerate().map(|(k, &v)| function(v) * vectors[(0, k)]).collect();
            apply(vectors.as_ref(), &weights)
        };
        Ok([
            of(&|value| if value > self.floor { value.powf(exponent) } else { 0.0 }),
            of(&|value| f64::from(value <= self.floor)),
        ])
    }
}

/// Each cluster's rows of `columns` times the power of its block, taken over the eigenvalues that
/// are not zero; and their parts in the block's null space.
pub fn block_powers(
    runtime: &Runtime,
    covariance: &Covariance,
    clusters: &Units,
    exponent: f64,
    columns: MatRef<'_, f64>,
) -> Result<[Mat<f64>; 2]> {
    let (size, width) = columns.shape();
    require(covariance.diagonal.len() == size && clusters.are_within(size), "a cluster lacks a row")?;
    runtime.reserve(4 * size * width)?;
    let parts = runtime.map(0..clusters.count(), |cluster| {
        let rows = clusters.rows(cluster);
        let block = Block::new(covariance, rows);
        let own = |j: usize| rows.iter().map(|&row| columns[(row, j)]).collect::<Vec<f64>>();
        (0..width).map(|j| block.power(runtime, exponent, &own(j))).collect::<Result<Vec<_>>>()
    })?;
    Ok([0, 1].map(|kind| {
        let mut out = Mat::zeros(size, width);
        for (cluster, found) in parts.iter().enumerate() {
            for (j, vectors) in found.iter().enumerate() {
                clusters
                    .rows(cluster)
                    .iter()
                    .zip(&vectors[kind])
                    .for_each(|(&row, &value)| out[(row, j)] = value);
            }
        }
        out
    }))
}
