//! Likelihoods against finite differences and closed forms, and the Cox model against its definition.

use faer::Mat;
use rand::RngExt;
use retrovoi_core::likelihood::censoring::{Censoring, Limits};
use retrovoi_core::likelihood::clusters::Clusters;
use retrovoi_core::likelihood::covariance::{Conditional, Covariance, Eliminated, ln_determinant};
use retrovoi_core::likelihood::cox::{Cox, Data};
use retrovoi_core::likelihood::expansion::Expansion;
use retrovoi_core::likelihood::latent::Latent;
use retrovoi_core::likelihood::law::{Derivatives, Law, Outcomes};
use retrovoi_core::likelihood::marginal::Marginal;
use retrovoi_core::likelihood::model::{Block, Model};
use retrovoi_core::likelihood::response::Response;
use retrovoi_core::numeric::dense::{cholesky, solve_lower};
use retrovoi_core::runtime::{Runtime, stream};

fn response(family: &str, link: &str, zero: Option<Latent>, is_truncated: bool) -> Law<'static> {
    let mut response = Response::new(family, link).unwrap();
    (response.zero, response.is_truncated) = (zero, is_truncated);
    Law::Response(response)
}

fn censored(latent: Latent) -> Law<'static> {
    let (left, right) =
        (Limits { times: &[-1.0], chances: &[1.0] }, Limits { times: &[0.5, 2.0], chances: &[0.3, 0.5] });
    Law::Censored { latent, censoring: Censoring { left, right, least: 1e-12, is_current_status: false } }
}

/// Each law, with a response and linear predictors.
fn cases() -> Vec<(Law<'static>, [f64; 2], Vec<f64>)> {
    let zero = Some(Latent::Logistic);
    vec![
        (Law::Ordinal { latent: Latent::Minimum, cuts: 3 }, [1.0, 0.0], vec![0.3, -1.0, 0.2, 1.5, 0.1]),
        (Law::Ordinal { latent: Latent::Student(1.0), cuts: 2 }, [2.0, 0.0], vec![0.3, -1.0, 0.2]),
        (Law::Multinomial, [2.0, 0.0], vec![0.3, -1.0, 0.2]),
        (censored(Latent::Normal), [0.5, f64::INFINITY], vec![0.3, -0.2]),
        (censored(Latent::Minimum), [0.1, 0.1], vec![0.3, -0.2]),
        (response("poisson", "sqrt", zero, false), [0.0, 0.0], vec![1.5, -0.5]),
        (response("nbinom1", "log", zero, true), [3.0, 0.0], vec![1.0, 0.4, -0.5]),
        (response("nbinom2", "log", None, false), [140.0, 0.0], vec![4.5, 0.4]),
        (response("nbinom1", "log", None, false), [20.0, 0.0], vec![3.0, -25.0]),
        (response("nbinom2", "log", None, false), [20.0, 0.0], vec![3.0, 9.3]),
        (response("binomial", "probit", zero, false), [3.0, 9.0], vec![0.2, -0.5]),
        (response("betabinomial", "logit", None, false), [30.0, 200.0], vec![-0.2, 1.0]),
        (response("beta", "logit", zero, false), [0.3, 0.0], vec![0.2, 1.0, -0.5]),
        (response("gamma", "inverse", zero, false), [0.7, 0.0], vec![0.6, -0.5, -0.5]),
        (response("gaussian", "identity", None, false), [0.7, 0.0], vec![-0.6, 0.3]),
        (response("tweedie", "log", None, false), [2.5, 0.0], vec![0.6, -0.3, 0.2]),
    ]
}

#[test]
fn derivatives_match_finite_differences() {
    for (index, (law, y, eta)) in cases().into_iter().enumerate() {
        let [mut exact, mut above, mut below] = [(); 3].map(|()| Derivatives::new(eta.len()));
        law.expand(y, &eta, &mut exact);
        for k in 0..eta.len() {
            let moved =
                |by: f64| -> Vec<f64> { (0..eta.len()).map(|j| eta[j] + by * f64::from(j == k)).collect() };
            let slope =
                (law.score(y, &moved(1e-5), &mut above) - law.score(y, &moved(-1e-5), &mut below)) / 2e-5;
            assert!((slope - exact.score[k]).abs() < 1e-6, "score {k} of case {index}");
            for l in 0..eta.len() {
                let curvature = (above.score[l] - below.score[l]) / 2e-5;
                assert!((curvature + exact.information[(k, l)]).abs() < 1e-6, "information of case {index}");
            }
        }
    }
}

#[test]
fn outcomes_hold_all_the_probability_and_a_score_of_mean_zero() {
    for (index, (law, y, eta)) in cases().into_iter().enumerate() {
        let mut outcomes = Outcomes::default();
        law.outcomes(y, &eta, &mut Derivatives::new(eta.len()), &mut outcomes);
        let total: f64 =
            outcomes.responses.iter().map(|&(y, factor)| factor * law.ln_likelihood(y, &eta).exp()).sum();
        assert!((total - 1.0).abs() < 0.005, "case {index} sums to {total}");
        let information = outcomes.information(eta.len());
        for k in 0..eta.len() {
            let mean: f64 = outcomes.iter().map(|(chance, score)| chance * score[k]).sum();
            assert!(
                mean.abs() < 0.01 * information[(k, k)].sqrt(),
                "score {k} of case {index} has mean {mean}"
            );
        }
    }
}

#[test]
fn the_partial_likelihood_is_its_definition_with_and_without_a_row() {
    // Steps 0 and 1 are event times, the first of them tied. Row 4 enters late, and row 3 is censored.
    let x = [0.5, -1.0, 2.0, 0.3, -0.4];
    let (predictors, root) = (Mat::from_fn(1, 5, |_, row| x[row]), Mat::identity(1, 1));
    let (value, gradient, information) = Cox::new(Data {
        predictors: predictors.as_ref(),
        root: root.as_ref(),
        eta: &x.map(|x| 0.3 * x),
        weights: &[1.0; 5],
        entry: &[0, 0, 0, 0, 1],
        exit: &[1, 1, 2, 2, 2],
        has_event: &[1, 1, 1, 0, 0],
        closing: &[2; 5],
        is_efron: true,
    })
    .expand(&[3]);
    let defined = |beta: f64| {
        let r = x.map(|x| (beta * x).exp());
        let totals = (r[0] + r[1] + r[2]) * (0.5 * (r[0] + r[1]) + r[2]) * (r[2] + r[4]);
        (r[0] * r[1] * r[2] / totals).ln()
    };
    let [below, at, above] = [0.2999, 0.3, 0.3001].map(defined);
    assert!((value - at).abs() < 1e-12);
    assert!((gradient[0] - (above - below) / 2e-4).abs() < 1e-7);
    assert!((information[(0, 0)] + (above - 2.0 * at + below) / 1e-8).abs() < 1e-5);
}

/// Gaussian rows with a mean and a log standard deviation, and a random intercept and slope by cluster.
struct Panel {
    z: Mat<f64>,
    responses: Mat<f64>,
    levels: Vec<i32>,
}

const ROWS: usize = 24;
const FIXED: [f64; 2] = [0.1, -0.3];

impl Panel {
    fn new(seed: u64) -> Self {
        let mut random = stream(seed, 0);
        Self {
            z: Mat::from_fn(ROWS, 2, |_, j| if j == 0 { 0.8 } else { random.random::<f64>() - 0.5 }),
            responses: Mat::from_fn(ROWS, 2, |_, _| 4.0 * random.random::<f64>() - 2.0),
            levels: (0..ROWS as i32).map(|row| row % 6 + 1).collect(),
        }
    }

    /// The responses' normal log density without the first few rows, with the effects' root I + A.
    fn ln_density(&self, point: &[f64], skipped: usize) -> f64 {
        let z = &self.z * faer::mat![[1.0 + point[2], 0.0], [point[3], 1.0 + point[4]]];
        let entry = |i: usize, j: usize| {
            let shared = f64::from(self.levels[i] == self.levels[j]) * (z.row(i) * z.row(j).transpose());
            shared + f64::from(i == j) * (2.0 * point[1]).exp()
        };
        let size = ROWS - skipped;
        let lower =
            cholesky(Mat::from_fn(size, size, |i, j| entry(i + skipped, j + skipped)).as_ref()).unwrap();
        let mut errors = Mat::from_fn(size, 1, |i, _| self.responses[(i + skipped, 0)] - point[0]);
        solve_lower(lower.as_ref(), errors.as_mut());
        -0.5 * (errors.squared_norm_l2() + ln_determinant(&lower) + size as f64 * std::f64::consts::TAU.ln())
    }
}

#[test]
fn the_laplace_likelihood_and_its_gradient_are_exact_for_gaussian_clusters() {
    for seed in 0..5 {
        let (panel, one) = (Panel::new(seed), Mat::identity(1, 1));
        let entries = [(0, 0), (1, 0), (1, 1)].map(|at| Mat::from_fn(2, 2, |i, j| f64::from((i, j) == at)));
        let constant = |k| Block {
            predictor: k,
            x: one.as_ref(),
            parameters: vec![k],
            levels: None,
            directions: vec![],
        };
        let effects = Block {
            predictor: 0,
            x: panel.z.as_ref(),
            parameters: vec![2, 3],
            levels: Some(&panel.levels),
            directions: entries.iter().map(Mat::as_ref).collect(),
        };
        let model = Model {
            law: response("gaussian", "identity", None, false),
            blocks: vec![constant(0), constant(1), effects],
            offsets: vec![&[0.0], &[0.0]],
            responses: panel.responses.as_ref(),
            weights: &[1.0; ROWS],
            fixed: 2,
            penalty: None,
            corrections: None,
        };
        let (parameters, point) = ([&FIXED[..], &[0.0; 12]].concat(), [0.3, 0.1, 0.2, -0.4, -0.1]);
        let work = |runtime: &Runtime| {
            let clusters = Clusters::new(&model, 12);
            assert!(clusters.sizes().eq([2; 6]));
            let eliminated = Eliminated::new(runtime, &model, &clusters, &parameters)?.unwrap();
            let conditional = Conditional::new(clusters, &eliminated.blocks);
            let covariance =
                Covariance::new(Mat::identity(2, 2).as_ref(), eliminated.slopes.as_ref(), conditional);
            let fit = Expansion {
                model: model.clone(),
                parameters: &parameters,
                covariance,
                coefficients: 2,
                tables: None,
            };
            Marginal::new(&fit).objective(runtime, &point, &[0, 1, 2])
        };
        let (value, gradient) = Runtime::run(2, 1e9, |_| Ok(1.0), || false, work).unwrap();
        assert!((value - panel.ln_density(&point, 3)).abs() < 1e-9);
        for (j, slope) in gradient.iter().enumerate() {
            let [above, below] = [1e-5, -1e-5].map(|by| {
                let mut moved = point;
                moved[j] += by;
                panel.ln_density(&moved, 3)
            });
            assert!((slope - (above - below) / 2e-5).abs() < 1e-5, "parameter {j} of seed {seed}");
        }
    }
}
