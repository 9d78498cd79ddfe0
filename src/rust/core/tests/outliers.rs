mod common;

use common::{assert_close, normals, run};
use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use retrovoi_core::numeric::triangle;
use retrovoi_core::robust::mean_shift::remainders;
use retrovoi_core::runtime::stream;
use retrovoi_core::search::concentration::{Concentration, Criterion};
use retrovoi_core::units::Units;

#[test]
fn both_fits_put_a_masked_fifth_of_the_rows_furthest_out() {
    for seed in 0..5 {
        let noise = normals(100, 3, &mut stream(seed, 0));
        let values = Mat::from_fn(100, 4, |i, j| match (j, i < 20) {
            (0, _) => 1.0,
            // A tighter or nearer cluster would belong to the best subset.
            (_, true) => noise[(i, j - 1)] + if j == 3 { -50.0 } else { 10.0 },
            (3, false) => noise[(i, 0)] + noise[(i, 2)],
            _ => noise[(i, j - 1)],
        });
        let sample: Vec<usize> = (0..100).collect();
        for criterion in [Criterion::TrimmedSquares, Criterion::Determinant] {
            let problem =
                Concentration { values: values.as_ref(), criterion, sample: &sample, size: 75, starts: 100 };
            let distances = run(|runtime| problem.distances(runtime));
            let nearest_planted = distances[..20].iter().copied().fold(f64::INFINITY, f64::min);
            assert!(distances[20..].iter().all(|distance| *distance < nearest_planted));
        }
    }
}

#[test]
fn a_remainder_is_the_refits_and_a_row_with_its_own_coefficient_is_free() {
    let mut stream = stream(1, 0);
    let (mut x, y) = (normals(30, 4, &mut stream), normals(30, 1, &mut stream));
    (0..30).for_each(|i| x[(i, 3)] = f64::from(i == 29));
    let residuals = |rows: std::ops::Range<usize>, width: usize| {
        let (x, y) = (x.submatrix(rows.start, 0, rows.len(), width), y.subrows(rows.start, rows.len()));
        y - x * x.qr().solve_lstsq(y)
    };
    let (whole, root) = (residuals(0..30, 4), triangle::of_matrix(x.as_ref()));
    let sets = Units::from_lists(&[vec![0, 1, 2], vec![0, 29]]);
    let found = run(|runtime| remainders(runtime, x.as_ref(), root.as_ref(), whole.col_as_slice(0), &sets));
    assert_close(found[0].sum_of_squares, residuals(3..30, 4).squared_norm_l2(), 1e-10);
    assert_close(found[1].sum_of_squares, residuals(1..29, 3).squared_norm_l2(), 1e-10);
    assert_eq!((found[0].df, found[1].df), (23.0, 25.0));
}
