mod common;

use common::{assert_close, normals, run};
use faer::Mat;
use rand::RngExt;
use retrovoi_core::draws::batches::{Batches, jackknife};
use retrovoi_core::draws::decision::{Decision, Divergence};
use retrovoi_core::draws::psis::Weights;
use retrovoi_core::draws::support;
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::model::{Draws, Model, Term};
use retrovoi_core::glm::own_effects::deletion_ratios;
use retrovoi_core::glm::unit::Unit;
use retrovoi_core::numeric::dense::as_column;
use retrovoi_core::runtime::stream;
use retrovoi_core::sampler::density::{Density, Workspace};
use retrovoi_core::sampler::nuts::sample;
use retrovoi_core::sampler::widening::Tilt;
use retrovoi_core::sampler::{Prior, Start, VariancePrior};

const FAMILIES: [(&str, &str); 10] = [
    ("gaussian", "identity"),
    ("gaussian", "log"),
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("poisson", "sqrt"),
    ("negative_binomial", "log"),
    ("negative_binomial", "sqrt"),
    ("gamma", "log"),
];

/// Calls `check` with a small model of each family: random slopes crossed with intercepts.
fn for_each_family(check: impl Fn(&Model)) {
    for (index, (kind, link)) in FAMILIES.into_iter().enumerate() {
        let (family, mut stream) = (Family::from_names(kind, link).unwrap(), stream(7, index));
        let x = Mat::from_fn(60, 3, |_, j| if j == 0 { 1.0 } else { stream.random_range(-0.3..0.3) });
        let weights: Vec<f64> = (0..60).map(|i| f64::from(2 + i % 3)).collect();
        let responses: Vec<f64> =
            weights.iter().map(|&weight| family.simulate(weight, 1.0, 1.5, &mut stream)).collect();
        let term = |count: i32, width: usize| {
            Term::new(
                &(0..60).map(|i| 1 + i % count).collect::<Vec<_>>(),
                count as usize,
                x.subcols(0, width),
                60,
            )
        };
        check(&Model {
            family,
            x: x.as_ref(),
            offset: &[0.1; 60],
            responses: &responses,
            weights: &weights,
            terms: vec![term(5, 3), term(4, 1)],
        });
    }
}

#[test]
fn gradients_match_differences() {
    for_each_family(|model| {
        let identity = Mat::<f64>::identity(3, 3);
        let root = Mat::from_fn(3, 3, |i, j| if i >= j { 0.1 + 0.1 * f64::from(i == j) } else { 0.0 });
        let variances = vec![
            VariancePrior::Exponential(&[1.0, 2.0, 3.0]),
            VariancePrior::InverseGamma { shape: 2.0, rate: 0.1 },
        ];
        let prior = Prior {
            mean: &[0.5, 0.0, 0.0],
            root: identity.as_ref(),
            variances,
            bases: vec![],
            auxiliary_median: Some(2.0),
        };
        let start =
            Start { eta: &[1.0; 60], auxiliary: 1.5, roots: vec![root.as_ref(), root.submatrix(0, 0, 1, 1)] };
        let density = run(|runtime| Density::new(runtime, model, &prior, &start));
        let position: Vec<f64> = normals(density.dimension(), 1, &mut stream(1, 0))
            .col_as_slice(0)
            .iter()
            .map(|x| 0.3 * x)
            .collect();
        let (mut gradient, mut unused, mut work) = (position.clone(), position.clone(), Workspace::default());
        density.evaluate(&position, &mut gradient, &mut work);
        for (j, slope) in gradient.iter().enumerate() {
            let mut at = |step: f64| {
                let mut moved = position.clone();
                moved[j] += step;
                density.evaluate(&moved, &mut unused, &mut work)
            };
            let difference = (at(1e-5) - at(-1e-5)) / 2e-5;
            assert!(
                (difference - slope).abs() < 1e-5,
                "{:?}, coordinate {j}: {difference} against {slope}",
                model.family
            );
        }
    });
}

#[test]
fn the_tilt_is_bounded_and_its_gradient_matches_differences() {
    let mut stream = stream(8, 0);
    let tilt = Tilt::new(normals(200, 3, &mut stream).as_ref());
    assert!(tilt.ln_value(&[1e6; 4]) < 10.0);
    for position in normals(4, 20, &mut stream).col_iter() {
        let (position, mut gradient): (Vec<f64>, _) = (position.iter().map(|x| 2.0 * x).collect(), [0.0; 4]);
        tilt.evaluate(&position, &mut gradient);
        for (j, slope) in gradient.iter().enumerate() {
            let at = |step: f64| {
                let mut moved = position.clone();
                moved[j] += step;
                tilt.ln_value(&moved)
            };
            assert!(((at(1e-5) - at(-1e-5)) / 2e-5 - slope).abs() < 1e-7);
        }
    }
}

#[test]
fn widened_draws_weigh_back_to_a_conjugate_posterior() {
    // Nine unit-variance responses of 2 and a standard normal prior give N(1.8, 0.1).
    let (x, identity) = (Mat::ones(9, 1), Mat::identity(1, 1));
    let model = Model {
        family: Family::from_names("gaussian", "identity").unwrap(),
        x: x.as_ref(),
        offset: &[0.0; 9],
        responses: &[2.0; 9],
        weights: &[1.0; 9],
        terms: Vec::new(),
    };
    let prior = Prior {
        mean: &[0.0],
        root: identity.as_ref(),
        variances: Vec::new(),
        bases: vec![],
        auxiliary_median: None,
    };
    let start = Start { eta: &[2.0; 9], auxiliary: 1.0, roots: Vec::new() };
    let drawn =
        run(|runtime| sample(runtime, &Density::new(runtime, &model, &prior, &start)?, 4, 10_000, true, 9));
    let moment = |weights: &Weights, power: i32| -> f64 {
        let values = drawn.parameters.col_as_slice(0).iter();
        values.zip(&weights.values).map(|(value, weight)| weight * (value - 1.8).powi(power)).sum()
    };
    let weights = Weights::bounded(&drawn.ln_weights);
    assert!(moment(&weights, 1).abs() < 0.01);
    assert_close(moment(&weights, 2), 0.1, 0.03);
    assert_close(moment(&weights, 4), 0.03, 0.05);
    assert!(moment(&Weights::equal(40_000), 2) > 0.15);
}

#[test]
fn the_factored_likelihood_is_the_plain_one() {
    for_each_family(|model| {
        let (noise, roots) = (normals(50, 3, &mut stream(2, 0)), Mat::ones(50, 9));
        let fixed = Mat::from_fn(50, 3, |i, j| f64::from(j == 0) + 0.1 * noise[(i, j)]);
        let (effects, auxiliary) =
            (Mat::zeros(50, 15), noise.col_as_slice(1).iter().map(|x| x.exp()).collect::<Vec<_>>());
        let draws = Draws {
            fixed: fixed.as_ref(),
            auxiliary: &auxiliary,
            effects: vec![effects.as_ref(); 2],
            roots: vec![roots.as_ref(); 2],
        };
        let rows = [3, 4, 11];
        let ratios = run(|runtime| {
            deletion_ratios(runtime, &Unit::new(runtime, model, &draws, &rows, &mut stream(0, 0))?)
        });
        let eta = &fixed * model.x.transpose();
        let plain = |draw: usize| {
            rows.map(|i| {
                model.family.ln_kernel(
                    model.responses[i],
                    model.weights[i],
                    eta[(draw, i)] + 0.1,
                    auxiliary[draw],
                )
            })
            .iter()
            .sum::<f64>()
        };
        for draw in 1..50 {
            assert!((ratios[draw] - ratios[0] + plain(draw) - plain(0)).abs() < 1e-6, "{:?}", model.family);
        }
    });
}

#[test]
fn simulation_agrees_with_the_tails() {
    for (kind, link) in FAMILIES {
        let (family, mut stream) = (Family::from_names(kind, link).unwrap(), stream(3, 0));
        let mean = family.expectation(0.6, 9.0);
        let ends = (0.8 * mean, 1.3 * mean);
        let outside = (0..40_000)
            .map(|_| family.simulate(9.0, 0.6, 1.5, &mut stream))
            .filter(|&y| y <= ends.0 || y >= ends.1)
            .count();
        assert!((outside as f64 / 4e4 - family.tails(ends, 9.0, 0.6, 1.5)).abs() < 0.01, "{family:?}");
    }
}

#[test]
fn smoothing_recovers_the_shape_of_a_pareto_tail() {
    for shape in [0.2, 0.4, 0.9] {
        let weights =
            Weights::smoothed((0..100_000).map(|i| -shape * ((f64::from(i) + 0.5) / 1e5).ln()).collect());
        assert!((weights.pareto_k - shape).abs() < 0.02);
        assert_eq!(weights.are_reliable(), shape < 0.7);
    }
    assert!(Weights::smoothed(vec![0.0; 1000]).are_reliable());
}

#[test]
fn the_jackknife_removes_the_bias_of_a_squared_mean() {
    let values = normals(400, 1, &mut stream(4, 0));
    let means = Decision::new(values.as_ref(), Divergence::Squared, 400).plain_means();
    let squares = Divergence::Squared.replicates(&Mat::zeros(1, 401), &means);
    let variance = (values.squared_norm_l2() - 400.0 * squares[0]) / 399.0;
    assert_close(jackknife(&squares).0, variance / 400.0, 1e-9);
}

#[test]
fn supports_keep_the_mass_and_the_mean() {
    let (mut stream, batches) = (stream(5, 0), Batches { draws: 3000, count: 20 });
    let pool = normals(3000, 1, &mut stream).col_as_slice(0).to_vec();
    let weights = Weights::smoothed(pool.iter().map(|x| 0.5 * x).collect()).values;
    let mean: f64 = pool.iter().zip(&weights).map(|(x, weight)| x * weight).sum();
    let (nodes, mass, _) = support::of_one_response(&pool, &weights, batches, None);
    assert_close(mass.sum(), 1.0, 1e-12);
    assert_close((mass.transpose() * as_column(&nodes)).sum(), mean, 1e-12);
    let squares: Vec<f64> = pool.iter().map(|x| x * x).collect();
    let (sources, mass) = support::resample(&weights, Some(&squares), batches, 2000);
    assert_close(
        sources.iter().zip(mass.row_iter()).map(|(&draw, mass)| pool[draw] * mass.sum()).sum(),
        mean,
        0.1,
    );
}
