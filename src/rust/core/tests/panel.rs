//! The projection on absorbed effects, against one built from dummy variables.

use faer::Mat;
use rand::RngExt;
use retrovoi_core::error::Error;
use retrovoi_core::numeric::dense::{as_column, eigen, multiply};
use retrovoi_core::panel::effects::Effects;
use retrovoi_core::runtime::{Runtime, stream};

/// An orthonormal basis of the weighted dummy variables.
fn dummy_basis(factors: &[&[i32]], levels: &[usize], weights: &[f64]) -> Mat<f64> {
    let columns: Vec<(usize, i32)> =
        (0..factors.len()).flat_map(|k| (1..=levels[k] as i32).map(move |level| (k, level))).collect();
    let dummies = Mat::from_fn(weights.len(), columns.len(), |i, j| {
        f64::from(factors[columns[j].0][i] == columns[j].1) * weights[i].sqrt()
    });
    let (values, vectors) = eigen(multiply(dummies.transpose(), dummies.as_ref()).as_ref()).unwrap();
    let null = values.partition_point(|&value| value < 1e-9);
    let scaled = Mat::from_fn(values.len(), values.len() - null, |i, j| {
        vectors[(i, null + j)] / values[null + j].sqrt()
    });
    multiply(dummies.as_ref(), scaled.as_ref())
}

#[test]
fn rank_leverage_and_residuals_are_those_of_the_dummies() {
    // Sparse designs fall into many connected sets, and the last spans three panels of columns.
    let designs: [(usize, &[usize]); 5] =
        [(40, &[9]), (60, &[30, 25]), (90, &[20, 6, 11]), (50, &[25, 25, 20]), (1500, &[450, 420])];
    for (seed, (rows, levels)) in designs.into_iter().enumerate() {
        let mut random = stream(1, seed);
        let mut codes = |count: &usize| (0..rows).map(|_| random.random_range(1..=*count as i32)).collect();
        let codes: Vec<Vec<i32>> = levels.iter().map(&mut codes).collect();
        let factors: Vec<&[i32]> = codes.iter().map(Vec::as_slice).collect();
        let weights: Vec<f64> = (0..rows).map(|_| random.random_range(0.2..3.0)).collect();
        let mut values: Vec<f64> = (0..rows).map(|_| random.random_range(-1.0..1.0)).collect();
        let weighted: Vec<f64> = values.iter().zip(&weights).map(|(v, w)| v * w.sqrt()).collect();
        let basis = dummy_basis(&factors, levels, &weights);
        let fitted = multiply(basis.as_ref(), multiply(basis.transpose(), as_column(&weighted)).as_ref());

        let mut leverage = vec![0.0; rows];
        let rank = Runtime::run(
            2,
            1e9,
            |_| Ok(1.0),
            || false,
            |runtime| {
                let effects = Effects::new(runtime, &factors, &weights)?.unwrap();
                effects.project_out(&mut values);
                effects.leverage(runtime, &mut leverage).map(|()| effects.rank)
            },
        );
        assert_eq!(rank.unwrap(), basis.ncols());
        for row in 0..rows {
            assert!((leverage[row] - basis.row(row).squared_norm_l2()).abs() < 1e-9);
            assert!((values[row] * weights[row].sqrt() - weighted[row] + fitted[(row, 0)]).abs() < 1e-9);
        }
    }
}

#[test]
fn only_connected_levels_count_towards_the_memory_limit() {
    let (first, weights): (Vec<i32>, _) = ((0..4000).map(|row| row / 2 + 1).collect(), vec![1.0; 4000]);
    let chained: Vec<i32> = (0..4000).map(|row| (row + 1) / 2 + 1).collect();
    let rank = |second: &[i32]| {
        Runtime::run(
            1,
            1e6,
            |_| Ok(1.0),
            || false,
            |runtime| Ok(Effects::new(runtime, &[&first, second], &weights)?.unwrap().rank),
        )
    };
    assert_eq!(rank(&first).unwrap(), 2000);
    assert!(matches!(rank(&chained), Err(Error::Memory(_))));
}
