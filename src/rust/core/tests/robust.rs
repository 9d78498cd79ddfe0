//! Fragility against refits of every subset.

use faer::Mat;
use rand::RngExt;
use retrovoi_core::gaussian::least_squares::{Fit, factor};
use retrovoi_core::robust::errors::Errors;
use retrovoi_core::robust::goal::{Critical, Goal, Test};
use retrovoi_core::robust::regression::{Regression, Specification};
use retrovoi_core::runtime::{Limit, Runtime, stream};
use retrovoi_core::units::Units;

const ROWS: usize = 12;

/// The slope's test by the textbook formulas, on the rows whose bit in `deleted` is clear.
fn refit(x: &[f64], y: &[f64], deleted: u32, is_robust: bool) -> Test {
    let rows: Vec<usize> = (0..ROWS).filter(|row| deleted >> row & 1 == 0).collect();
    let sum = |of_row: &dyn Fn(usize) -> f64| rows.iter().map(|&row| of_row(row)).sum::<f64>();
    let count = rows.len() as f64;
    let (mean_x, mean_y) = (sum(&|i| x[i]) / count, sum(&|i| y[i]) / count);
    let spread = sum(&|i| (x[i] - mean_x).powi(2));
    let estimate = sum(&|i| (x[i] - mean_x) * y[i]) / spread;
    let residual = |i: usize| y[i] - mean_y - estimate * (x[i] - mean_x);
    let variance = match is_robust {
        true => count * sum(&|i| ((x[i] - mean_x) * residual(i) / spread).powi(2)),
        false => sum(&|i| residual(i).powi(2)) / spread,
    };
    Test { estimate, se: (variance / (count - 2.0)).sqrt(), df: count - 2.0 }
}

#[test]
fn sets_are_true_and_minimal() {
    let check = |runtime: &Runtime, seed: u64| {
        let mut random = stream(seed, 0);
        let mut heavy = || (3.0 * (random.random::<f64>() - 0.5)).tan().clamp(-6.0, 6.0);
        let x: Vec<f64> = (0..ROWS).map(|_| heavy()).collect();
        let y: Vec<f64> = x.iter().map(|x| 0.5 * x + heavy()).collect();
        let design = Mat::from_fn(ROWS, 2, |row, column| if column == 0 { 1.0 } else { x[row] });
        let (fit, mut residuals) =
            (Fit::new(factor(runtime, design.as_ref(), &y, &[])?.as_ref()), [0.0; ROWS]);
        fit.residuals(runtime, design.as_ref(), &y, &mut residuals)?;
        let (is_robust, estimate) = (seed % 2 == 1, fit.coefficients[1]);
        let given = Specification {
            x: design.as_ref(),
            root: fit.root.as_ref(),
            residuals: &residuals,
            contrast: &[0.0, 1.0],
            estimate,
            rank: 2,
            units: Units::single_rows(ROWS),
            errors: if is_robust { Errors::Hc1 } else { Errors::Classical },
        };
        let regression = Regression::new(runtime, given, Limit::Fragility)?;
        for side in [1.0, 0.0, -1.0] {
            let goal =
                Goal { direction: estimate.signum(), side, critical: Critical { table: &[], limit: 2.0 } };
            let meets = |deleted: &u32| goal.margin(refit(&x, &y, *deleted, is_robust)) < 0.0;
            let fewest = (0..1 << ROWS)
                .filter(|set: &u32| set.count_ones() <= 6)
                .filter(meets)
                .map(u32::count_ones)
                .min();
            let found = regression.fewest(runtime, goal, 6)?;
            assert_eq!(found.is_met.then_some(found.units.len() as u32), fewest, "seed {seed}, side {side}");
            assert_eq!(found.is_minimal, found.is_met);
            if let Some((_, test)) = regression.path(runtime, &found.units)?.pop() {
                let truth = refit(&x, &y, found.units.iter().map(|unit| 1 << unit).sum(), is_robust);
                assert!(
                    (test.estimate - truth.estimate).abs() < 1e-8 && (test.se / truth.se - 1.0).abs() < 1e-7
                );
            }
        }
        Ok(())
    };
    Runtime::run(1, 1e9, |_| Ok(1.0), || false, |runtime| (0..60).try_for_each(|seed| check(runtime, seed)))
        .unwrap();
}
