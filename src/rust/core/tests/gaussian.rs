mod common;

use common::{assert_close, normals, run};
use faer::Mat;
use rand::RngExt;
use retrovoi_core::gaussian::design::Design;
use retrovoi_core::gaussian::least_squares::{Fit, factor};
use retrovoi_core::gaussian::refit::Source;
use retrovoi_core::gaussian::score::Scorer;
use retrovoi_core::gaussian::sequential::Pool;
use retrovoi_core::gaussian::target::Target;
use retrovoi_core::gaussian::{Noise, Problem};
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::numeric::dense::{invert_upper, multiply};
use retrovoi_core::runtime::{Runtime, stream};
use retrovoi_core::search::subsets::{Objective, enumerate, local_search};

/// Calls `check` on random regressions, with a target of this many components.
fn for_random_problems(
    components: usize,
    cuts: Option<Cuts>,
    check: impl Fn(&Runtime, &Problem, &Target, &Source) + Sync,
) {
    run(|runtime| {
        for seed in 0..25 {
            let mut stream = stream(seed, 0);
            let (rows, columns) = (stream.random_range(30..300), stream.random_range(1..7));
            let (x, y) = (normals(rows, columns, &mut stream), normals(rows, 1, &mut stream));
            let (y, contrasts) = (y.col_as_slice(0), normals(components, columns, &mut stream));
            let (fit, mut residuals) =
                (Fit::new(factor(runtime, x.as_ref(), y, &[])?.as_ref()), vec![0.0; rows]);
            fit.residuals(runtime, x.as_ref(), y, &mut residuals)?;
            let inverse = invert_upper(fit.root.as_ref());
            let centre = multiply(contrasts.as_ref(), fit.coefficient_column()).col_as_slice(0).to_vec();
            let target = Target::new(&contrasts * &inverse, centre, cuts);
            let noise = Noise::Estimated { sum_of_squares: fit.sum_of_squares, df: (rows - columns) as f64 };
            let problem = Problem {
                design: &Design::explicit(x.as_ref(), inverse, None),
                residuals: &residuals,
                noise,
            };
            check(runtime, &problem, &target, &Source { x: x.as_ref(), y, contrasts: contrasts.as_ref() });
        }
        Ok(())
    });
}

#[test]
fn downdating_matches_refitting() {
    for (components, cuts) in [(3, None), (1, Cuts::new(&[0.1])), (1, Cuts::new(&[-0.1, 0.1]))] {
        for_random_problems(components, cuts, |runtime, problem, target, source| {
            let scorer = Scorer::new(target, problem.noise);
            for rows in [vec![3], vec![0, 9], (5..20).collect()] {
                let quick = scorer.unit(problem.deletion(runtime, &rows, target).unwrap().as_ref()).unwrap();
                let slow = scorer
                    .unit(source.deletion(runtime, &rows, target, problem.noise).unwrap().as_ref())
                    .unwrap();
                assert_eq!(quick.caveat, None);
                for (quick, slow) in
                    [(quick.rvsi, slow.rvsi), (quick.pvsi, slow.pvsi), (quick.p_value, slow.p_value)]
                {
                    assert_close(quick, slow, 1e-5);
                }
            }
        });
    }
}

#[test]
fn any_path_of_steps_ends_where_one_deletion_does() {
    for_random_problems(2, None, |runtime, problem, target, _| {
        let large: Vec<usize> = (10..22).collect();
        let mut pool = Pool::new(
            runtime,
            problem.design,
            problem.residuals,
            target,
            &[&[0], &[1, 2], &large, &[5]],
            true,
        )
        .unwrap();
        [2, 0, 3, 2, 1, 0].into_iter().for_each(|unit| pool.toggle(unit));
        let deletion =
            problem.deletion(runtime, &[&[1, 2, 5], &large[..]].concat(), target).unwrap().unwrap();
        let change = pool.trial(2).unwrap();
        assert_close(-change.shift[1], deletion.shift[1], 1e-9);
        assert_close(change.variance, deletion.spread.squared_norm_l2(), 1e-9);
        assert_close(
            problem.noise.without(-change.squares, -change.degrees).variance(),
            deletion.noise.variance(),
            1e-9,
        );
    });
}

#[test]
fn aliased_columns_are_dropped_in_order() {
    let base = normals(40, 3, &mut stream(1, 0));
    let x = Mat::from_fn(40, 4, |i, j| {
        [base[(i, 0)], 2.0 * base[(i, 0)], base[(i, 1)], base[(i, 0)] - base[(i, 1)]][j]
    });
    let y: Vec<f64> = (0..40).map(|i| 3.0 * base[(i, 0)] - base[(i, 1)]).collect();
    let fit = run(|runtime| Ok(Fit::new(factor(runtime, x.as_ref(), &y, &[])?.as_ref())));
    assert_eq!(fit.kept, [0, 2]);
    assert_close(fit.coefficients[0], 3.0, 1e-12);
    assert_close(fit.aliases[1].1[1], -1.0, 1e-12);
}

/// The squared length of a sum of vectors.
#[derive(Clone)]
struct Resultant(Vec<[f64; 2]>, [f64; 2]);

impl Objective for Resultant {
    fn units(&self) -> usize {
        self.0.len()
    }

    fn trial(&mut self, unit: usize) -> f64 {
        (0..2).map(|k| (self.1[k] + self.0[unit][k]).powi(2)).sum()
    }

    fn toggle(&mut self, unit: usize) {
        (0..2).for_each(|k| self.1[k] += self.0[unit][k]);
        self.0[unit] = self.0[unit].map(|value| -value);
    }

    fn trial_cost(&self) -> f64 {
        1.0
    }
}

#[test]
fn local_search_from_every_start_reaches_the_enumerated_best() {
    for seed in 0..10 {
        let vectors = normals(14, 2, &mut stream(seed, 1));
        let objective = Resultant(vectors.row_iter().map(|row| [row[0], row[1]]).collect(), [0.0; 2]);
        run(|runtime| {
            let exact = enumerate(runtime, &objective, 5, 5)?;
            let searches =
                runtime.map(0..14, |start| local_search(runtime, objective.clone(), &[start], 5))?;
            let found = searches.into_iter().reduce(|a, b| a.merged(b)).unwrap();
            (0..5).for_each(|size| assert_close(found.0[size].0, exact.0[size].0, 1e-12));
            Ok(())
        });
    }
}
