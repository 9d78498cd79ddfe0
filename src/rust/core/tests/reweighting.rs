//! The Monte Carlo engine against a normal mean with a flat prior, where all is in closed form:
//! n unit-variance responses leave N(ȳ, 1/n), and m more move its mean by N(0, 1/n − 1/(n + m)).

mod common;

use common::{assert_close, normals, run};
use faer::Mat;
use rand::RngExt;
use retrovoi_core::distribution::student::ln_upper;
use retrovoi_core::draws::decision::{Decision, Divergence, principal_axes};
use retrovoi_core::draws::estimate::Estimate;
use retrovoi_core::draws::native::bridge::bridge;
use retrovoi_core::draws::native::{Native, Report, Sample, Standing, Task};
use retrovoi_core::draws::neighbours::Neighbours;
use retrovoi_core::draws::{regression, tail};
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::model::{Draws, Model, Term};
use retrovoi_core::glm::unit::Unit;
use retrovoi_core::runtime::stream;
use retrovoi_core::search::from_draws::search;
use retrovoi_core::search::from_kernel::Aim;

const DRAWS: usize = 20_000;

fn normal_draws(mean: f64, variance: f64, seed: u64) -> Mat<f64> {
    let noise = normals(DRAWS, 1, &mut stream(seed, 0));
    Mat::from_fn(DRAWS, 1, |i, _| mean + variance.sqrt() * noise[(i, 0)])
}

/// PVSI is within three of its own standard errors, and they are at most this share of it.
#[track_caller]
fn assert_pvsi(found: Estimate, expected: f64, most_error: f64) {
    assert!(found.pvsi_se < most_error * expected, "{found:?}");
    assert_close(found.pvsi, expected, 3.0 * found.pvsi_se / expected);
}

fn upper(z: f64) -> f64 {
    ln_upper(z, f64::INFINITY).exp()
}

fn gaussian<'a>(x: &'a Mat<f64>, responses: &'a [f64], terms: Vec<Term<'a>>) -> Model<'a> {
    Model {
        family: Family::from_names("gaussian", "identity").unwrap(),
        x: x.as_ref(),
        offset: &[0.0; 64][..responses.len()],
        responses,
        weights: &[1.0; 64][..responses.len()],
        terms,
    }
}

/// Values `rows` from the draws given all the data, or from a refit's if there is one.
fn report(model: &Model, full: &Draws, refit: Option<&Draws>, rows: &[usize]) -> (Report, Estimate) {
    let (draws, all) = (refit.unwrap_or(full), Sample { draws: full, ln_weights: None });
    let decision = Decision::new(draws.fixed, Divergence::Squared, 20);
    let means = Decision::new(full.fixed, Divergence::Squared, 20).plain_means();
    let native = Native::new(Task {
        sample: Sample { draws, ln_weights: None },
        standing: refit.map_or(Standing::Seen, |_| Standing::Deleted(all)),
        decision: &decision,
        full: Some(&means),
        tracked: draws.fixed,
        will_refit: false,
        simulations: Some(1200),
    });
    let report = run(|runtime| {
        let mut stream = stream(3, 0);
        native.unit(runtime, &Unit::new(runtime, model, draws, rows, &mut stream)?, &mut stream)
    });
    let estimate = report.valuation.unwrap().estimate;
    (report, estimate)
}

fn plain(fixed: &Mat<f64>) -> Draws<'_> {
    Draws { fixed: fixed.as_ref(), auxiliary: &[1.0; DRAWS], effects: Vec::new(), roots: Vec::new() }
}

#[test]
fn a_row_and_a_group_have_their_closed_forms() {
    for size in [1, 4] {
        // The other responses are zero.
        let responses: Vec<f64> = (0..40).map(|row| if row < size { 1.0 } else { 0.0 }).collect();
        let (x, shift, rest) = (Mat::ones(40, 1), size as f64 / 40.0, (40 - size) as f64);
        let fixed = normal_draws(shift, 1.0 / 40.0, 1);
        let rows: Vec<usize> = (0..size).collect();
        let (report, found) = report(&gaussian(&x, &responses, Vec::new()), &plain(&fixed), None, &rows);
        let pvsi = 1.0 / rest - 1.0 / 40.0;
        assert!(report.means[0].abs() < 0.005);
        assert_close(found.rvsi, shift * shift, 0.08);
        assert_close(found.pvsi, pvsi, 0.06);
        assert_close(found.p_value, 2.0 * upper(shift / pvsi.sqrt()), 0.2);
    }
}

#[test]
fn a_far_row_has_its_p_value_with_or_without_a_refit() {
    let mut responses = [0.0; 40];
    responses[0] = 6.5;
    let (x, full, rest) =
        (Mat::ones(40, 1), normal_draws(6.5 / 40.0, 1.0 / 40.0, 1), normal_draws(0.0, 1.0 / 39.0, 2));
    for refit in [None, Some(&plain(&rest))] {
        let found = report(&gaussian(&x, &responses, Vec::new()), &plain(&full), refit, &[0]).1;
        assert_close(found.p_value, 2.0 * upper(6.5 * (39.0_f64 / 40.0).sqrt()), 0.1);
    }
}

#[test]
fn a_cluster_with_its_own_effect_counts_as_one_noisier_response() {
    // Sixteen clusters with effects of variance one. The first has mean `level`, the rest zero.
    for (size, level, tolerance) in [(4, 2.0, 0.2), (1, 9.0, 0.4)] {
        let (count, variance) = (16 * size, 1.0 + 1.0 / size as f64);
        let responses: Vec<f64> = (0..count).map(|row| if row < size { level } else { 0.0 }).collect();
        let (x, codes): (_, Vec<i32>) =
            (Mat::ones(count, 1), (0..count).map(|row| 1 + (row / size) as i32).collect());
        let model = gaussian(&x, &responses, vec![Term::new(&codes, 16, x.as_ref(), count)]);
        let (fixed, noise) =
            (normal_draws(level / 16.0, variance / 16.0, 1), normals(DRAWS, 16, &mut stream(2, 0)));
        let effects = Mat::from_fn(DRAWS, 16, |i, j| {
            (responses[j * size] - fixed[(i, 0)]) / variance + noise[(i, j)] / (1.0 + size as f64).sqrt()
        });
        let roots = Mat::ones(DRAWS, 1);
        let draws = Draws { effects: vec![effects.as_ref()], roots: vec![roots.as_ref()], ..plain(&fixed) };
        let found = report(&model, &draws, None, &(0..size).collect::<Vec<_>>()).1;
        let pvsi = variance / 15.0 - variance / 16.0;
        assert_pvsi(found, pvsi, tolerance / 2.0);
        assert_close(found.rvsi, (level / 16.0).powi(2), 0.25);
        assert_close(found.p_value, 2.0 * upper(level / 16.0 / pvsi.sqrt()), tolerance);
    }
}

#[test]
fn the_bridge_weighs_both_samples_to_the_first() {
    // N(4, 1) is N(0, 1) times exp(4θ), so the pooled draws reach a tail that the first lack.
    let samples = [normal_draws(0.0, 1.0, 1), normal_draws(4.0, 1.0, 2)];
    let [rest, full] = samples.each_ref().map(|draws| draws.col_as_slice(0));
    let ln_likelihood = |draws: &[f64]| draws.iter().map(|theta| 4.0 * theta).collect::<Vec<_>>();
    let weights = [1.0 / DRAWS as f64; DRAWS];
    let pooled = bridge((&weights, &ln_likelihood(rest)), (&weights, &ln_likelihood(full)));
    let beyond: f64 = full.iter().zip(&pooled.full).filter(|pair| *pair.0 > 5.0).map(|pair| pair.1).sum();
    assert_close(beyond, upper(5.0), 0.15);
}

#[test]
fn a_fitted_tail_follows_exponential_and_pareto_values() {
    let levels = (0..4000).map(|i| (f64::from(i) + 0.5) / 4000.0);
    for shape in [1e-9, 0.25] {
        let quantile = |chance: f64| (-shape * chance.ln()).exp_m1() / shape;
        let values: Vec<f64> = levels.clone().map(quantile).collect();
        let ratio = tail::extrapolate(&values, &[1.0; 4000], None, quantile(1e-5)).unwrap() / 1e-5;
        assert!((0.8..4.0).contains(&ratio), "{shape}: {ratio}");
    }
}

#[test]
fn regression_and_neighbours_find_the_posterior_mean() {
    // θ ~ N(0, 1) and y = θ + N(0, 1), so the posterior mean is y / 2, with variance 1/2.
    let theta = normal_draws(0.0, 1.0, 1);
    let responses = &theta + normal_draws(0.0, 1.0, 2);
    let (decision, weights) =
        (Decision::new(theta.as_ref(), Divergence::Squared, 20), [1.0 / DRAWS as f64; DRAWS]);
    let scenarios =
        run(|runtime| regression::scenarios(runtime, &decision, &weights, responses.as_ref(), &[2.0], true));
    let found = scenarios.unwrap().estimate(&[1.0; 21], Some(Divergence::Squared), DRAWS as f64);
    // This sample's own least-squares line explains a little less than a half.
    let explained = (theta.transpose() * &responses)[(0, 0)].powi(2) / responses.squared_norm_l2();
    assert_close(found.pvsi, explained / DRAWS as f64, 0.005);
    assert_close(found.pvsi, 0.5, 0.06);
    assert_close(found.p_value, 2.0 * upper(2.0_f64.sqrt()), 0.1);
    let nearest = Neighbours::new(responses.as_ref()).nearest(&[2.0], 1000);
    assert_close(Neighbours::means(&decision, &nearest)[(0, 0)], 1.0, 0.08);
}

#[test]
fn the_search_finds_the_rows_that_pull_together() {
    let (responses, theta) =
        ([2.0, -2.2, 0.1, 1.9, 0.0, -0.3, 0.2, -1.0, 0.3, -1.0], normal_draws(0.0, 0.02, 1));
    let decision = Decision::new(theta.as_ref(), Divergence::Squared, 20);
    let ln_ratios =
        |row: usize| Ok(theta.col_as_slice(0).iter().map(|t| 0.5 * (responses[row] - t).powi(2)).collect());
    let (best, _) = run(|runtime| search(runtime, &decision, (10, 2), Aim::Influence, ln_ratios));
    let mut pair = best.0[1].1.clone();
    pair.sort_unstable();
    assert_eq!((&best.0[0].1[..], &pair[..]), (&[1][..], &[0, 3][..]));
    assert_close(best.0[1].0, (3.9_f64 / 48.0).powi(2), 0.1);
}

#[test]
fn principal_axes_keep_distances() {
    let mut stream = stream(5, 0);
    let values = normals(30, 2, &mut stream) * Mat::from_fn(2, 50, |_, _| stream.random::<f64>());
    let axes = principal_axes(values.as_ref()).unwrap();
    let gap = values.subrows(0, 1) - values.subrows(1, 1);
    assert_eq!(axes.ncols(), 2);
    assert_close((&gap * &axes).norm_l2(), gap.norm_l2(), 1e-9);
}
