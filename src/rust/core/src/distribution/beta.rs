//! The incomplete beta function in logs. The one in statrs underflows, and stops iterating
//! too early for large shapes.

use libm::lgamma;

/// ln Γ(large + step) − ln Γ(large), without subtracting two huge numbers.
pub fn ln_rising(large: f64, step: f64) -> f64 {
    if large < 200.0 {
        return lgamma(large + step) - lgamma(large);
    }
    let stirling = |x: f64| (1.0 / 12.0 - 1.0 / (360.0 * x * x)) / x;
    (large - 0.5) * (step / large).ln_1p() + step * ((large + step).ln() - 1.0) + stirling(large + step)
        - stirling(large)
}

pub fn ln_beta(a: f64, b: f64) -> f64 {
    lgamma(a.min(b)) - ln_rising(a.max(b), a.min(b))
}

/// ln I_x(a, b). The caller passes `y = 1 − x`, which it knows more accurately.
pub fn ln_incomplete(a: f64, b: f64, x: f64, y: f64) -> f64 {
    if x * (a + b + 2.0) > a + 1.0 {
        return (-by_fraction(b, a, y, x).exp()).ln_1p();
    }
    by_fraction(a, b, x, y)
}

fn by_fraction(a: f64, b: f64, x: f64, y: f64) -> f64 {
    let away_from_zero = |value: f64| if value.abs() < 1e-300 { 1e-300 } else { value };
    let mut upper = 1.0;
    let mut lower = 1.0 / away_from_zero(1.0 - (a + b) * x / (a + 1.0));
    let mut fraction = lower;
    for index in 1..100_000 {
        let (m, before) = (f64::from(index), fraction);
        let even = m * (b - m) * x / ((a + 2.0 * m - 1.0) * (a + 2.0 * m));
        let odd = -(a + m) * (a + b + m) * x / ((a + 2.0 * m) * (a + 2.0 * m + 1.0));
        for term in [even, odd] {
            lower = 1.0 / away_from_zero(1.0 + term * lower);
            upper = away_from_zero(1.0 + term / upper);
            fraction *= lower * upper;
        }
        if (fraction - before).abs() <= 4e-16 * fraction || fraction.is_nan() {
            break;
        }
    }
    let (ln_x, ln_y) = if x < 0.5 { (x.ln(), (-x).ln_1p()) } else { ((-y).ln_1p(), y.ln()) };
    a * ln_x + b * ln_y - ln_beta(a, b) + (fraction / a).ln()
}
