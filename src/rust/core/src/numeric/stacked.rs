//! Many tiny triangular systems at once, a row of a matrix for each.
//!
//! There are millions of them, so faer's set-up would dominate; side by side they vectorise.
//! Entry (i, j) of a system of order k is in column i·k + j, and only j ≤ i is used.

use faer::Mat;

fn subtract_product(target: &mut [f64], left: &[f64], right: &[f64]) {
    target.iter_mut().zip(left.iter().zip(right)).for_each(|(value, (a, b))| *value -= a * b);
}

fn divide(target: &mut [f64], divisors: &[f64]) {
    target.iter_mut().zip(divisors).for_each(|(value, divisor)| *value /= divisor);
}

/// Lower Cholesky factors, in place.
pub fn factorise(matrices: &mut Mat<f64>, order: usize) {
    let mut rest = vec![0.0; matrices.nrows()];
    for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let entry = |row: usize, column: usize| matrices.col_as_slice(row * order + column);
        rest.copy_from_slice(entry(i, j));
        (0..j).for_each(|k| subtract_product(&mut rest, entry(i, k), entry(j, k)));
        if i == j {
            rest.iter_mut().for_each(|value| *value = value.sqrt());
        } else {
            divide(&mut rest, entry(j, j));
        }
        matrices.col_as_slice_mut(i * order + j).copy_from_slice(&rest);
    }
}

/// Solves L x = `values`, in place.
pub fn solve(lower: &Mat<f64>, values: &mut Mat<f64>) {
    let (order, mut rest) = (values.ncols(), vec![0.0; values.nrows()]);
    for i in 0..order {
        rest.copy_from_slice(values.col_as_slice(i));
        (0..i).for_each(|j| {
            subtract_product(&mut rest, lower.col_as_slice(i * order + j), values.col_as_slice(j))
        });
        divide(&mut rest, lower.col_as_slice(i * order + i));
        values.col_as_slice_mut(i).copy_from_slice(&rest);
    }
}

/// Solves L' x = `values`, in place.
pub fn solve_transposed(lower: &Mat<f64>, values: &mut Mat<f64>) {
    let (order, mut solved) = (values.ncols(), vec![0.0; values.nrows()]);
    for i in (0..order).rev() {
        divide(values.col_as_slice_mut(i), lower.col_as_slice(i * order + i));
        solved.copy_from_slice(values.col_as_slice(i));
        (0..i).for_each(|j| {
            subtract_product(values.col_as_slice_mut(j), lower.col_as_slice(i * order + j), &solved)
        });
    }
}

/// Adds `scale` times ‖L' x‖² to `totals`, with x in `values`.
pub fn add_squares(totals: &mut [f64], scale: f64, lower: &Mat<f64>, values: &Mat<f64>) {
    let (order, mut entry) = (values.ncols(), vec![0.0; values.nrows()]);
    for j in 0..order {
        entry.fill(0.0);
        (j..order).for_each(|i| {
            subtract_product(&mut entry, lower.col_as_slice(i * order + j), values.col_as_slice(i))
        });
        totals.iter_mut().zip(&entry).for_each(|(total, value)| *total += scale * value * value);
    }
}
