//! A group's shift to first order, whose square has a known mean and so makes a control variate.
//!
//! With predictors μ + Lz, information W and scores g, one step of Fisher scoring from the true z
//! shifts the quantities by G'(g + WLz), where G = (I − L(I + L'WL)⁻¹L'W)B.

use crate::numeric::simd::dot;
use crate::numeric::small::{Small, factorise, solve_lower, solve_upper};

/// G, from L, the diagonal of W, and B.
#[inline(always)]
pub fn gain(root: &Small, information: &[f64], cross: &Small) -> Small {
    let (rank, mut gain) = (root.columns, cross.clone());
    let (mut factor, mut whitened) = (Small::identity(rank), root.clone());
    factor.add_cross(root, |j| information[j], root);
    if factorise(&mut factor.values, rank).is_some() {
        (0..root.rows).for_each(|j| solve_lower(&factor.values, rank, whitened.row_mut(j)));
        let mut loadings = Small::zeros(rank, cross.columns);
        loadings.add_cross(&whitened, |j| information[j], cross);
        gain.add_product(|_| -1.0, &whitened, &loadings);
    }
    gain
}

/// The shift from one standard deviation of each source of variation: z, and then each response.
pub fn sources(root: &Small, information: &[f64], gain: &Small) -> Small {
    let mut sources = Small::zeros(root.columns, gain.columns);
    sources.add_cross(root, |j| information[j], gain);
    for (j, weight) in information.iter().enumerate() {
        sources.values.extend(gain.row(j).iter().map(|value| value * weight.sqrt()));
    }
    Small { rows: root.columns + root.rows, ..sources }
}

pub const CONTROLS: usize = 4;

/// A value and its controls.
pub type Controlled = (f64, [f64; CONTROLS]);

/// The mean of the values and its standard error, after regression on controls whose means are zero.
pub fn controlled_mean(cases: &[Controlled]) -> (f64, f64) {
    let count = cases.len() as f64;
    let centred = |value: &dyn Fn(&Controlled) -> f64| {
        let mean = cases.iter().map(value).sum::<f64>() / count;
        (mean, cases.iter().map(|case| value(case) - mean).collect::<Vec<_>>())
    };
    let (plain, values) = centred(&|case| case.0);
    let squares = dot(&values, &values);
    let (mut means, mut controls) = (Vec::new(), Small::zeros(0, cases.len()));
    for (mean, control) in (0..CONTROLS).map(|index| centred(&|case| case.1[index])) {
        // A control whose own mean is far from zero has a tail that these cases have not seen.
        let length = dot(&control, &control).sqrt();
        if length > 0.0 && mean.abs() * count < 5.0 * length {
            means.push(mean / length);
            controls.values.extend(control.iter().map(|value| value / length));
            controls.rows += 1;
        }
    }
    let (mut gram, mut slopes, order) =
        (controls.times_rows(&controls), controls.times(&values), controls.rows);
    (0..order).for_each(|a| gram.row_mut(a)[a] += 1e-6);
    if factorise(&mut gram.values, order).is_some() {
        solve_lower(&gram.values, order, &mut slopes);
        let left = (squares - dot(&slopes, &slopes)).max(0.0);
        solve_upper(&gram.values, order, &mut slopes);
        let mean = plain - dot(&slopes, &means);
        if mean > 0.0 {
            return (mean, (left / (count - 1.0 - order as f64) / count).sqrt());
        }
    }
    (plain, (squares / (count - 1.0) / count).sqrt())
}
