//! The kernel from its specification to its columns, against dense algebra done directly.

mod common;

use common::{assert_close, normals, run};
use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, MatRef};
use retrovoi_core::error::{Error, Result};
use retrovoi_core::gaussian::Noise;
use retrovoi_core::gaussian::columns::{Columns, ShiftColumns};
use retrovoi_core::gaussian::components::Components;
use retrovoi_core::gaussian::influence::Pass;
use retrovoi_core::gaussian::penalised::SparseRows;
use retrovoi_core::gaussian::specification::{Loss, Rows, Setup, Specification};
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::iteration::Iterated;
use retrovoi_core::glm::working::Working;
use retrovoi_core::numeric::dense::as_column;
use retrovoi_core::numeric::triangle;
use retrovoi_core::runtime::{Runtime, stream};
use retrovoi_core::search::plan::Planner;
use retrovoi_core::units::Units;

const ROWS: usize = 36;
const NOISE: Noise = Noise::Known { variance: 2.0 };

/// Generalised least squares without some rows: the estimate and its unscaled covariance.
fn estimate(x: &Mat<f64>, y: &Mat<f64>, errors: &Mat<f64>, omitted: &[usize]) -> (Mat<f64>, Mat<f64>) {
    let kept: Vec<usize> = (0..x.nrows()).filter(|row| !omitted.contains(row)).collect();
    let take = |matrix: &Mat<f64>| Mat::from_fn(kept.len(), matrix.ncols(), |i, j| matrix[(kept[i], j)]);
    let errors = Mat::from_fn(kept.len(), kept.len(), |i, j| errors[(kept[i], kept[j])]);
    let weighted = errors.partial_piv_lu().solve(take(x));
    let covariance = (weighted.transpose() * take(x)).partial_piv_lu().inverse();
    (&covariance * weighted.transpose() * take(y), covariance)
}

/// Householder's QR as LINPACK stores it, with the reflectors' leading entries apart.
fn linpack(x: &Mat<f64>) -> (Mat<f64>, Vec<f64>) {
    let (mut packed, mut leading) = (x.clone(), Vec::new());
    for j in 0..x.ncols() {
        let below = j..x.nrows();
        let norm = below.clone().map(|i| packed[(i, j)].powi(2)).sum::<f64>().sqrt().copysign(packed[(j, j)]);
        below.clone().for_each(|i| packed[(i, j)] /= norm);
        packed[(j, j)] += 1.0;
        for k in j + 1..x.ncols() {
            let size = below.clone().map(|i| packed[(i, j)] * packed[(i, k)]).sum::<f64>() / packed[(j, j)];
            below.clone().for_each(|i| packed[(i, k)] -= size * packed[(i, j)]);
        }
        leading.push(std::mem::replace(&mut packed[(j, j)], -norm));
    }
    (packed, leading)
}

fn with_kernel<T: Send>(
    rows: Rows,
    coefficients: &[f64],
    contrasts: MatRef<f64>,
    work: impl FnOnce(&Runtime, &Setup) -> Result<T> + Send,
) -> Result<T> {
    let specification =
        Specification { rows, coefficients, scales: &vec![1.0; coefficients.len()], noise: NOISE };
    let loss = Loss::Quadratic { contrasts, keep_components: false };
    run(|runtime| Ok(specification.with_setup(runtime, loss, |setup| work(runtime, setup))))
}

/// Checks single rows and groups against `estimate()`.
fn check_pass(rows: Rows, x: &Mat<f64>, y: &Mat<f64>, errors: &Mat<f64>) {
    let contrasts = normals(5, x.ncols(), &mut stream(9, 0));
    let (full, covariance) = estimate(x, y, errors, &[]);
    let variances = &contrasts * &covariance * contrasts.transpose() * NOISE.variance();
    let groups = Units::from_lists(&[vec![0, 7], (3..20).collect(), vec![35]]);
    let check = |runtime: &Runtime, setup: &Setup, units: Option<&Units>| {
        let count = units.map_or(ROWS, Units::count);
        let (mut columns, mut component) = ([(); 6].map(|()| vec![0.0; count]), vec![0; count]);
        let [rvsi, pvsi, evoir, p_value, shift, without] = columns.each_mut().map(|column| &mut column[..]);
        let components = Components::new(setup, contrasts.as_ref(), None)?;
        let summary = Pass::<Working> { setup, components: &components, reviser: None }.run(
            runtime,
            units,
            Columns { rvsi, pvsi, evoir, p_value },
            ShiftColumns { shift, without, component: &mut component, ..Default::default() },
        )?;
        let mut squares = 0.0;
        for unit in 0..count {
            let (rest, wider) = estimate(x, y, errors, units.map_or(&[unit][..], |units| units.rows(unit)));
            let change = &contrasts * (&full - &rest);
            let resolved = &contrasts * (wider - &covariance) * contrasts.transpose();
            let size = |k: usize| change[(k, 0)] / variances[(k, k)].sqrt();
            let most = (0..5).max_by(|&a, &b| size(a).abs().total_cmp(&size(b).abs())).unwrap();
            assert_close(rvsi[unit], change.squared_norm_l2(), 1e-7);
            assert_close(pvsi[unit], NOISE.variance() * resolved.diagonal().column_vector().sum(), 1e-7);
            assert_eq!(component[unit], most as i32 + 1);
            assert_close(shift[unit], size(most), 1e-7);
            assert_close(without[unit], (&contrasts * &rest)[(most, 0)], 1e-7);
            squares += size(2).powi(2);
        }
        assert_close(summary.shift_squares[2], squares, 1e-7);
        Ok(())
    };
    with_kernel(rows, full.col_as_slice(0), contrasts.as_ref(), |runtime, setup| {
        check(runtime, setup, None).and_then(|()| check(runtime, setup, Some(&groups)))
    })
    .unwrap();
}

fn data(seed: u64) -> (Mat<f64>, Mat<f64>) {
    (normals(ROWS, 3, &mut stream(seed, 0)), normals(ROWS, 1, &mut stream(seed, 1)))
}

#[test]
fn a_design_gives_the_same_deletions_packed_or_explicit() {
    for seed in 0..5 {
        let ((x, y), errors) = (data(seed), Mat::identity(ROWS, ROWS));
        let residuals = &y - &x * estimate(&x, &y, &errors, &[]).0;
        let (residuals, (packed, diagonal)) = (residuals.col_as_slice(0), linpack(&x));
        let root = Mat::from_fn(3, 3, |i, j| if i <= j { packed[(i, j)] } else { 0.0 });
        let root = root.as_ref();
        check_pass(Rows::Explicit { x: x.as_ref(), root, residuals }, &x, &y, &errors);
        // The last are the wrong rows, which must be noticed.
        for first_rows in [None, Some(x.subrows(0, 3)), Some(x.subrows(1, 3))] {
            let rows = Rows::Householder {
                packed: packed.as_ref(),
                diagonal: &diagonal,
                first_rows,
                root,
                residuals,
            };
            check_pass(rows, &x, &y, &errors);
        }
    }
}

#[test]
fn crossed_random_effects_give_generalised_least_squares() {
    for seed in 0..5 {
        let ((x, y), slopes) = (data(seed), normals(ROWS, 1, &mut stream(seed, 2)));
        let entries: Vec<_> = (0..ROWS).flat_map(|i| [(i / 6, 0.8), (6 + i % 5, slopes[(i, 0)])]).collect();
        let mut z = Mat::<f64>::zeros(ROWS, 11);
        entries.iter().enumerate().for_each(|(place, &(j, value))| z[(place / 2, j)] = value);
        let random = SparseRows { columns: 11, width: 2, entries };
        let errors = Mat::<f64>::identity(ROWS, ROWS) + &z * z.transpose();
        check_pass(Rows::Mixed { x: x.as_ref(), y: y.col_as_slice(0), random, slopes: &[] }, &x, &y, &errors);
    }
}

#[test]
fn a_batch_is_worth_the_variance_that_it_removes() {
    let ((x, _), new) = (data(1), normals(6, 3, &mut stream(2, 0)));
    let (root, contrasts) = (triangle::of_matrix(x.as_ref()), Mat::identity(3, 3));
    let variance = |rows: &[usize]| {
        let added = Mat::from_fn(rows.len(), 3, |i, j| new[(rows[i], j)]);
        let covariance = (x.transpose() * &x + added.transpose() * &added).partial_piv_lu().inverse();
        NOISE.variance() * covariance.diagonal().column_vector().sum()
    };
    let rows = Rows::Explicit { x: new.as_ref(), root: root.as_ref(), residuals: &[0.0; 6] };
    let picks = with_kernel(rows, &[0.0; 3], contrasts.as_ref(), |runtime, setup| {
        let candidates = &Units::single_rows(6);
        Planner { design: setup.problem.design, target: &setup.target, noise: NOISE, candidates }
            .batch(runtime, 3, &[1.0; 6])
    });
    let mut batch = Vec::new();
    for (pick, total) in picks.unwrap() {
        let left = |row: &usize| variance(&[&batch[..], &[*row]].concat());
        let best = (0..6).filter(|row| !batch.contains(row)).min_by(|a, b| left(a).total_cmp(&left(b)));
        assert_eq!(Some(pick), best);
        batch.push(pick);
        assert_close(total, variance(&[]) - variance(&batch), 1e-9);
    }
}

#[test]
fn iterating_a_penalised_poisson_regression_reaches_newtons_estimate() {
    let (x, noise) = data(3);
    let counts: Vec<f64> =
        (0..ROWS).map(|i| if i == 4 { 90.0 } else { noise[(i, 0)].exp().floor() }).collect();
    let newton = |omitted: &[usize]| {
        let (mut beta, mut information) = (Mat::<f64>::zeros(3, 1), Mat::zeros(3, 3));
        for _ in 0..600 {
            let kept = |i: usize| f64::from(u8::from(!omitted.contains(&i)));
            let means = Mat::from_fn(ROWS, 1, |i, _| (x.row(i) * beta.col(0)).exp());
            let score =
                x.transpose() * Mat::from_fn(ROWS, 1, |i, _| kept(i) * (counts[i] - means[(i, 0)])) - &beta;
            information = x.transpose() * Mat::from_fn(ROWS, 3, |i, j| kept(i) * means[(i, 0)] * x[(i, j)])
                + Mat::<f64>::identity(3, 3);
            beta += information.partial_piv_lu().solve(score) * 0.1;
        }
        (beta, information)
    };
    let (beta, information) = newton(&[]);
    let eta = (&x * &beta).col_as_slice(0).to_vec();
    let weights: Vec<f64> = eta.iter().map(|eta| eta.exp()).collect();
    let residuals: Vec<f64> = counts.iter().zip(&weights).map(|(y, mean)| (y - mean) / mean.sqrt()).collect();
    let weighted = Mat::from_fn(ROWS, 3, |i, j| weights[i].sqrt() * x[(i, j)]);
    let lower = information.llt(faer::Side::Lower).unwrap().L().to_owned();
    let working = Working {
        family: Family::from_names("poisson", "log").unwrap(),
        has_likelihood: true,
        responses: &counts,
        prior_weights: &[1.0; ROWS],
        eta: &eta,
        weights: &weights,
        dispersion: 1.0,
        auxiliary: 1.0,
        centres: Vec::new(),
    };
    for unit in [vec![4], vec![0], (2..12).collect()] {
        let rows = Rows::Explicit { x: weighted.as_ref(), root: lower.transpose(), residuals: &residuals };
        let found = with_kernel(rows, beta.col_as_slice(0), x.as_ref(), |runtime, setup| {
            working.iterate(runtime, setup, &unit, true)
        });
        let Ok(Iterated::Found { coefficients, covariance: Some(covariance), .. }) = found else {
            panic!("no estimate")
        };
        let (expected, information) = newton(&unit);
        assert!((as_column(&coefficients) - &expected).norm_l2() < 1e-5 * (&beta - &expected).norm_l2());
        assert!((covariance * information - Mat::<f64>::identity(3, 3)).norm_l2() < 1e-4);
    }
}

#[test]
fn a_specification_whose_sizes_disagree_is_an_error() {
    let (x, _) = data(0);
    let root = triangle::of_matrix(x.as_ref());
    for (residuals, coefficients, columns) in [(ROWS - 1, 3, 3), (ROWS, 2, 2), (ROWS, 3, 2)] {
        let rows = Rows::Explicit { x: x.as_ref(), root: root.as_ref(), residuals: &vec![0.0; residuals] };
        let outcome = with_kernel(rows, &vec![0.0; coefficients], x.subcols(0, columns), |_, _| Ok(()));
        assert!(matches!(outcome, Err(Error::Input(_))));
    }
}

#[test]
fn the_memory_limit_bounds_the_total_across_threads() {
    let reserve = |threads, tasks| {
        Runtime::run(
            threads,
            1200.0,
            |_| Ok(1.0),
            || false,
            |runtime| runtime.map(0..tasks, |_| runtime.reserve(100)),
        )
    };
    assert!(reserve(1, 8).is_ok() && reserve(4, 1).is_ok());
    assert!(matches!(reserve(4, 8), Err(Error::Memory(3200.0))));
}
