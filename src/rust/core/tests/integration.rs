//! Numerical integration against sums on a grid.

use faer::Mat;
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::model::Model;
use retrovoi_core::integration::influence::{Integration, Report, Settings};
use retrovoi_core::integration::posterior::Problem;
use retrovoi_core::integration::target::{Loss, Quantity, Target};
use retrovoi_core::numeric::small::Small;
use retrovoi_core::runtime::Runtime;
use retrovoi_core::sampler::{Prior, Start};
use retrovoi_core::units::Units;

const COUNTS: [f64; 10] = [3.0, 1.0, 4.0, 2.0, 0.0, 3.0, 2.0, 5.0, 2.0, 19.0];

/// Poisson counts whose log mean is standard normal a priori.
fn reports(units: &[Vec<usize>], threads: usize) -> Vec<Report> {
    let (x, root, zeros, ones) = (Mat::ones(10, 1), Mat::ones(1, 1), [0.0; 10], [1.0; 10]);
    let family = Family::from_names("poisson", "log").unwrap();
    let model =
        Model { family, x: x.as_ref(), offset: &zeros, responses: &COUNTS, weights: &ones, terms: vec![] };
    let prior =
        Prior { mean: &[0.0], root: root.as_ref(), variances: vec![], bases: vec![], auxiliary_median: None };
    let start = Start { eta: &ones, auxiliary: 1.0, roots: vec![] };
    let loss = Loss::Squared(Small::identity(1));
    let target =
        Target { quantity: Quantity::Coefficients, loss, contrasts: Small::identity(1), offset: &[0.0] };
    let settings = Settings { simulations: None, refits: None, has_prospects: true };
    let found = Runtime::run(
        threads,
        1e9,
        |_| Ok(1.0),
        || false,
        |runtime| {
            let problem = Problem::new(runtime, &model, &prior, &start, &target)?;
            Integration::new(&problem)?.expect("it integrates").reports(&Units::from_lists(units), settings)
        },
    );
    found.unwrap().into_iter().flatten().collect()
}

/// RVSI, PVSI and the p-value. The rows act only through their total.
fn by_grid(rows: &[usize]) -> [f64; 3] {
    let (own, size) = (rows.iter().map(|&row| COUNTS[row]).sum::<f64>(), rows.len() as f64);
    let others = COUNTS.iter().sum::<f64>() - own;
    let posterior = |total: f64, count: f64| {
        let density = |b: f64| (total * (b - 1.0) - count * b.exp() - 0.5 * b * b).exp();
        let grid = || (-600..600).map(|step| f64::from(step) / 100.0);
        let mass: f64 = grid().map(density).sum();
        (mass.ln() + total, grid().map(|b| b * density(b)).sum::<f64>() / mass)
    };
    let (ln_rest, before) = posterior(others, 10.0 - size);
    let outcome = |y: f64| {
        let (ln_mass, mean) = posterior(others + y, 10.0);
        ((ln_mass - ln_rest + y * size.ln() - libm::lgamma(y + 1.0)).exp(), (mean - before).powi(2))
    };
    let (rvsi, outcomes) = (outcome(own).1, (0..100).map(|y| outcome(f64::from(y))));
    let beyond = outcomes.clone().filter(|outcome| outcome.1 >= rvsi).map(|outcome| outcome.0).sum();
    [rvsi, outcomes.map(|(chance, gain)| chance * gain).sum(), beyond]
}

#[test]
fn rows_and_groups_match_a_grid_far_into_the_tail() {
    // A group's far tail takes the rest to be Gaussian, and here is three times too large.
    let units = [vec![0], vec![4], vec![9], vec![1, 3], vec![7, 9]];
    for (rows, report) in units.iter().zip(reports(&units, 2)) {
        let ([rvsi, pvsi, p_value], is_row) = (by_grid(rows), rows.len() == 1);
        assert!((report.rvsi / rvsi - 1.0).abs() < 0.01, "{rows:?}: {} for {rvsi}", report.rvsi);
        assert!(
            (report.pvsi / pvsi - 1.0).abs() < if is_row { 0.01 } else { 0.06 },
            "{rows:?}: {} for {pvsi}",
            report.pvsi
        );
        assert!(
            (report.p_value / p_value).ln().abs() < if is_row { 0.1 } else { 1.4 },
            "{rows:?}: {} for {p_value}",
            report.p_value
        );
    }
    assert!(by_grid(&[9])[2] < 1e-8);
}

#[test]
fn a_group_gets_the_same_answer_in_any_company_and_on_any_threads() {
    let (alone, among) = (&reports(&[vec![1, 3]], 1)[0], &reports(&[vec![0, 2], vec![1, 3]], 3)[1]);
    assert_eq!((alone.rvsi, alone.pvsi, alone.p_value), (among.rvsi, among.pvsi, among.p_value));
}
