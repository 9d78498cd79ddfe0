mod common;

use common::{assert_close, normals};
use rand::RngExt;
use retrovoi_core::error::Error;
use retrovoi_core::numeric::{quadrature, roots, simd, triangle};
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
    assert!(matches!(Runtime::run::<()>(2, 1e9, || true, endless), Err(Error::Interrupted)));
    assert!(matches!(Runtime::run(1, 100.0, || false, |runtime| runtime.reserve(13)), Err(Error::Memory(_))));
}
