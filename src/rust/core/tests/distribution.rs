mod common;

use common::assert_close;
use rand::RngExt;
use retrovoi_core::distribution::beta::ln_incomplete;
use retrovoi_core::distribution::mixture::upper_tail;
use retrovoi_core::distribution::student::{Tail, ln_peak, ln_upper};
use retrovoi_core::numeric::quadrature::adaptive;
use retrovoi_core::runtime::stream;

#[test]
fn the_t_tail_is_the_integral_of_the_density() {
    for df in [1.0, 2.0, 7.0, 499.0, 501.0, 1e4, 1e7] {
        for t in [0.0, 0.3, 2.0, 7.5, 30.0, 400.0] {
            let ln_density = |x: f64| ln_peak(df) - 0.5 * (df + 1.0) * (x * x / df).ln_1p();
            let breaks = std::iter::once(t).chain((-12..60).map(|k| t + 2_f64.powi(k))).collect();
            let area = adaptive(|x| (ln_density(x) - ln_density(t)).exp(), breaks, 1e-12).value;
            assert_close(ln_upper(t, df), area.ln() + ln_density(t), 1e-10);
        }
    }
}

#[test]
fn the_table_matches_the_direct_tail() {
    let mut stream = stream(1, 0);
    for df in [1.0, 3.0, 40.0, 1e3, 1e6, f64::INFINITY] {
        let tail = Tail::new(df);
        for _ in 0..2000 {
            let t = 10_f64.powf(stream.random_range(-4.0..9.0));
            assert_close(tail.ln_beyond(-t), ln_upper(t, df), 1e-11);
        }
    }
}

#[test]
fn equal_weights_give_an_f_distribution() {
    for count in [2, 3, 20, 400] {
        for df in [1.0, 4.0, 30.0, 1e3, 1e6] {
            for f in [1e-4, 0.5, 1.0, 1.3, 4.0, 60.0] {
                let q = f * count as f64;
                let expected = ln_incomplete(0.5 * df, 0.5 * count as f64, df / (df + q), q / (df + q)).exp();
                let found = upper_tail(&vec![0.3; count], df, 0.3 * q);
                assert!(found.converged);
                assert_close(found.value + 1e-300, expected + 1e-300, 1e-7);
            }
        }
    }
}

/// A weight taken twice gives an exponential, and sums of those have a closed form.
#[test]
fn paired_weights_give_partial_fractions() {
    let mut stream = stream(2, 0);
    for _ in 0..500 {
        let distinct: Vec<f64> =
            (0..stream.random_range(2..5)).map(|k| stream.random_range(1.0..2.0) * 8_f64.powi(-k)).collect();
        let (df, q) =
            (10_f64.powf(stream.random_range(0.0..6.0)), 10_f64.powf(stream.random_range(-2.0..2.7)));
        let term = |&a: &f64| {
            let coefficient: f64 = distinct.iter().filter(|&&b| b != a).map(|b| a / (a - b)).product();
            coefficient * (-0.5 * df * (q / (a * df)).ln_1p()).exp()
        };
        assert_close(upper_tail(&distinct.repeat(2), df, q).value, distinct.iter().map(term).sum(), 1e-7);
    }
}
