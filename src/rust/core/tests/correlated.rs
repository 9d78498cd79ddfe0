//! Correlated errors and meta-analysis, against solving afresh and against closed forms.

mod common;

use common::{assert_close, normals, run};
use faer::Mat;
use retrovoi_core::correlated::heterogeneity::{Estimator, Sample, inverse};
use retrovoi_core::correlated::meta_analysis::MetaAnalysis;
use retrovoi_core::correlated::precision::{given_rest, invert};
use retrovoi_core::distribution::student::ln_upper;
use retrovoi_core::runtime::stream;
use retrovoi_core::units::Units;

#[test]
fn a_sets_rows_hold_what_the_rest_lack() {
    let values = normals(10, 3, &mut stream(1, 0));
    let covariance =
        |a: usize, b: usize| if a % 2 == b % 2 { 0.8_f64.powi(a.abs_diff(b) as i32) } else { 0.0 };
    let among = |rows: &[usize]| Mat::from_fn(rows.len(), rows.len(), |i, j| covariance(rows[i], rows[j]));
    let information = |rows: &[usize]| {
        let kept = Mat::from_fn(rows.len(), 3, |i, j| values[(rows[i], j)]);
        kept.transpose() * inverse(&among(rows)).0 * &kept
    };
    let lists = [vec![0, 2, 4, 6, 8], vec![1, 3, 5, 7, 9]];
    let (blocks, covariances) = (Units::from_lists(&lists), lists.each_ref().map(|rows| among(rows)));
    let found =
        run(|runtime| invert(runtime, &blocks, &covariances.each_ref().map(Mat::as_ref), values.as_ref()));
    let precisions: Vec<_> = found.precisions.iter().map(Mat::as_ref).collect();
    let sets = Units::from_lists(&[vec![2, 3, 6]]);
    let own = run(|runtime| given_rest(runtime, &blocks, &precisions, found.weighted.as_ref(), &sets));
    let left = found.whitened.transpose() * &found.whitened - own.transpose() * &own;
    assert!((left - information(&[0, 1, 4, 5, 7, 8, 9])).norm_max() < 1e-10);
}

fn equal_variances(y: &[f64], variance: f64) -> Sample {
    Sample { x: Mat::ones(y.len(), 1), y: y.to_vec(), variances: vec![variance; y.len()] }
}

fn mean_and_squares(y: &[f64]) -> (f64, f64) {
    let mean = y.iter().sum::<f64>() / y.len() as f64;
    (mean, y.iter().map(|y| (y - mean).powi(2)).sum())
}

#[test]
fn with_equal_variances_the_estimators_have_closed_forms() {
    let y = normals(12, 1, &mut stream(2, 0)).col_as_slice(0).to_vec();
    let squares = mean_and_squares(&y).1;
    for (name, divisor) in
        [("REML", 11.0), ("PM", 11.0), ("DL", 11.0), ("HE", 11.0), ("ML", 12.0), ("HS", 12.0)]
    {
        let estimator = Estimator::from_name(name).unwrap();
        assert_close(equal_variances(&y, 0.1).heterogeneity(estimator, 5.0), squares / divisor - 0.1, 1e-8);
        assert_eq!(equal_variances(&y, 50.0).heterogeneity(estimator, 5.0), 0.0);
    }
}

#[test]
fn without_sampling_error_a_study_has_the_linear_models_predictive() {
    let y = normals(12, 1, &mut stream(3, 0)).col_as_slice(0).to_vec();
    let identity = Mat::identity(1, 1);
    let model = MetaAnalysis::new(equal_variances(&y, 1e-9), identity.clone(), Estimator::Restricted, 1.0);
    let found = model.delete(&[0], identity.as_ref()).unwrap();
    let (mean, squares) = mean_and_squares(&y[1..]);
    let t = (y[0] - mean) / (squares / 10.0 * 12.0 / 11.0).sqrt();
    assert_close(found.change[0], (y[0] - mean) / 12.0, 1e-8);
    assert_close(found.pvsi, squares / 8.0 * (1.0 / 11.0 - 1.0 / 12.0), 1e-4);
    assert_close(found.p_value, 2.0 * ln_upper(t.abs(), 10.0).exp(), 1e-4);
}
