mod common;

use common::{assert_close, normals};
use faer::{Mat, Side};
use rand::RngExt;
use retrovoi_core::error::Error;
use retrovoi_core::numeric::quadrature::hermite_rule;
use retrovoi_core::numeric::{quadrature, roots, simd, spectrum, stacked, triangle};
use retrovoi_core::runtime::{Runtime, stream};

#[test]
fn vector_functions_match_the_standard_library() {
    let mut stream = stream(1, 0);
    for _ in 0..20_000 {
        let x = stream.random_range(-1.0..1.0) * 10_f64.powf(stream.random_range(-8.0..2.7));
        assert_close(simd::exp(x), x.exp(), 2e-14);
        assert_close(simd::softplus(x), x.max(0.0) + (-x.abs()).exp().ln_1p(), 2e-13);
    }
    assert_eq!(simd::exp(f64::NEG_INFINITY), 0.0);
    assert!(simd::exp(f64::NAN).is_nan());
}

#[test]
fn the_triangle_keeps_the_gram_matrix() {
    let mut stream = stream(2, 0);
    for (rows, columns) in [(1, 3), (5, 5), (257, 4), (700, 31)] {
        let x = normals(rows, columns, &mut stream);
        let r = triangle::of_matrix(x.as_ref());
        assert!((r.transpose() * &r - x.transpose() * &x).norm_max() < 1e-11);
    }
}

#[test]
fn quadratures_and_roots_find_known_values() {
    let moment = |x: f64| (1.0 + x.powi(4)) * (-0.5 * x * x).exp();
    let expected = 4.0 * std::f64::consts::TAU.sqrt();
    assert_close(quadrature::hermite(moment).value, expected, 1e-12);
    assert_close(quadrature::trapezoid(moment, -9.0, 9.0).value, expected, 1e-12);
    assert_close(quadrature::adaptive(f64::sqrt, vec![0.0, 1.0], 1e-10).value, 2.0 / 3.0, 1e-10);
    assert!(!quadrature::adaptive(|x| 1.0 / x, vec![0.0, 1.0], 1e-10).converged);
    let f = |x: f64| x.exp() - 5.0;
    assert_close(roots::root(f, (0.0, f(0.0)), (30.0, f(30.0)), 1e-12), 5_f64.ln(), 1e-11);
}

#[test]
fn work_stops_when_asked_and_memory_is_limited() {
    let endless = |runtime: &Runtime| loop {
        runtime.check()?;
    };
    assert!(matches!(Runtime::run::<()>(2, 1e9, |_| Ok(1.0), || true, endless), Err(Error::Interrupted)));
    assert!(matches!(
        Runtime::run(1, 100.0, |_| Ok(1.0), || false, |runtime| runtime.reserve(13)),
        Err(Error::Memory(_))
    ));
}

#[test]
fn eigenvalues_match_faers_at_any_scale_and_rank() {
    let mut stream = stream(3, 0);
    for case in 0..3000 {
        let (rows, order) = (stream.random_range(1..40), stream.random_range(1..30));
        let (x, grading) = (normals(rows, order, &mut stream), [1.0, 0.5, 1e-3][case % 3]);
        let scale = 10_f64.powi(stream.random_range(-70..70));
        let x =
            Mat::from_fn(rows, order, |i, j| x[(i, j)] * scale * f64::powi(grading, (j * 7 % order) as i32));
        let mut matrix = x.transpose() * &x;
        if case % 5 == 0 {
            (0..order).for_each(|j| matrix[(j, j)] += 1e9 * scale * scale);
        }
        let expected = (&matrix / scale.powi(2)).self_adjoint_eigenvalues(Side::Lower).unwrap();
        let mut found = spectrum::eigenvalues(matrix.as_ref()).unwrap();
        found.sort_by(f64::total_cmp);
        for (found, value) in found.iter().zip(&expected) {
            assert!((found / scale.powi(2) - value).abs() <= 2e-14 * expected[order - 1]);
        }
    }
    assert_eq!(spectrum::eigenvalues(Mat::identity(4, 4).as_ref()).unwrap(), [1.0; 4]);
    assert!(spectrum::eigenvalues(Mat::full(3, 3, f64::NAN).as_ref()).is_err());
}

#[test]
fn stacked_systems_are_solved_side_by_side() {
    let mut stream = stream(4, 0);
    for order in 1..6 {
        let factors: Vec<_> = (0..9).map(|_| normals(order + 4, order, &mut stream)).collect();
        let matrices: Vec<_> = factors.iter().map(|x| x.transpose() * x).collect();
        let mut lower = Mat::from_fn(9, order * order, |k, at| matrices[k][(at / order, at % order)]);
        let right = normals(9, order, &mut stream);
        let (mut solved, mut squares) = (right.clone(), [0.0; 9]);
        stacked::factorise(&mut lower, order);
        stacked::solve(&lower, &mut solved);
        stacked::solve_transposed(&lower, &mut solved);
        stacked::add_squares(&mut squares, 1.0, &lower, &right);
        for (k, matrix) in matrices.iter().enumerate() {
            assert!((solved.row(k) * matrix - right.row(k)).norm_max() < 1e-11);
            assert_close(squares[k], right.row(k) * matrix * right.row(k).transpose(), 1e-12);
        }
    }
}

#[test]
fn hermite_rules_integrate_every_power_that_they_should() {
    for rule in [
        &hermite_rule::<4>()[..],
        &hermite_rule::<5>(),
        &hermite_rule::<6>(),
        &hermite_rule::<7>(),
        &hermite_rule::<8>(),
    ] {
        for power in 0..2 * rule.len() as i32 {
            let moment: f64 = rule.iter().map(|(x, weight)| weight * x.powi(power)).sum();
            let even: f64 = (1..=power).step_by(2).map(f64::from).product();
            assert!((moment - even * f64::from(power % 2 == 0)).abs() < 1e-13 * even);
        }
    }
}
