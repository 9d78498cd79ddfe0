//! Roots and minima of functions of one variable.

/// A root between two `(x, f(x))` points of opposite sign, by the Anderson-Bjorck secant rule.
/// If that is slow, bisection takes over, with rounds enough to close any bracket of doubles.
pub fn root(
    mut f: impl FnMut(f64) -> f64,
    mut kept: (f64, f64),
    mut latest: (f64, f64),
    tolerance: f64,
) -> f64 {
    for round in 0..2400 {
        let middle = 0.5 * (kept.0 + latest.0);
        if latest.1 == 0.0 || (latest.0 - kept.0).abs() <= tolerance || [kept.0, latest.0].contains(&middle) {
            break;
        }
        let secant = latest.0 - latest.1 * (latest.0 - kept.0) / (latest.1 - kept.1);
        let inside = (secant - kept.0) * (secant - latest.0) < 0.0;
        if round > 0 && inside && (secant - latest.0).abs() <= 0.01 * tolerance && kept.1.abs() < 1e6 {
            return secant;
        }
        let x = if inside && round % 8 != 7 && round < 200 { secant } else { middle };
        let height = f(x);
        if (height > 0.0) == (latest.1 > 0.0) {
            let damping = 1.0 - height / latest.1;
            kept.1 *= if damping > 0.0 { damping } else { 0.5 };
        } else {
            kept = latest;
        }
        latest = (x, height);
    }
    latest.0
}

/// Golden-section search for the lowest `(x, f(x))` around `best`; ends early below zero, or
/// when the slopes around `best` are too gentle to reach zero.
pub fn descend(mut f: impl FnMut(f64) -> f64, [mut from, mut best, mut to]: [(f64, f64); 3]) -> (f64, f64) {
    const GOLDEN: f64 = 0.381_966_011_250_105;
    for _ in 0..40 {
        let slope = ((from.1 - best.1) / (best.0 - from.0)).max((to.1 - best.1) / (to.0 - best.0));
        if best.1 < 0.0 || best.1 > 4.0 * slope * (to.0 - from.0) {
            break;
        }
        let far = if to.0 - best.0 > best.0 - from.0 { to.0 } else { from.0 };
        let x = best.0 + GOLDEN * (far - best.0);
        let mut other = (x, f(x));
        if other.1 < best.1 {
            std::mem::swap(&mut other, &mut best);
        }
        if other.0 < best.0 { from = other } else { to = other }
    }
    best
}
