use faer::mat;
use retrovoi_core::changes::{Hypothesis, Movement, sizes};
use retrovoi_core::distribution::student::Tail;
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::runtime::Runtime;

#[test]
fn a_lost_coefficient_matters_only_if_the_target_needs_it() {
    let changes = mat![[3.0, -4.0, f64::NAN], [f64::NAN, 1.0, 0.0]];
    let contrasts = mat![[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];
    let work = |runtime: &Runtime| {
        sizes(runtime, changes.as_ref(), contrasts.as_ref(), contrasts.as_ref(), &[2.0, 1.0])
    };
    let (found, squares) = Runtime::run(1, 1e9, |_| Ok(1.0), || false, work).unwrap();
    assert_eq!((found[0].squared_length, found[0].largest), (25.0, Some((1, -4.0))));
    assert!(found[1].squared_length.is_nan());
    assert_eq!(squares, [2.25, 16.0]);
}

#[test]
fn rvsi_of_a_hypothesis_is_the_divergence_of_two_normal_tails() {
    let hypothesis =
        Hypothesis { cuts: Cuts::new(&[0.0]).unwrap(), centre: 1.0, error: 1.0, df: f64::INFINITY };
    let below = |z: f64| 0.5 * libm::erfc(z / 2.0_f64.sqrt());
    let (with, without) = (below(1.0), below(0.4 / 1.25));
    let expected = with * (with / without).ln() + (1.0 - with) * ((1.0 - with) / (1.0 - without)).ln();
    for resolved in [f64::NAN, 0.5625] {
        let movement = Movement { shift: 0.6, scale: 1.25, df: f64::INFINITY, resolved, deviate: 0.8 };
        let found = hypothesis.measures(&Tail::new(f64::INFINITY), &movement);
        assert!((found.rvsi / expected - 1.0).abs() < 1e-8);
    }
}
