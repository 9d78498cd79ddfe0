//! Loops over slices, written so that they vectorise for whichever CPU runs them.

use pulp::as_arrays;

const LANES: usize = 8;

/// Compiles `work` for each instruction set and picks one at run time.
/// Mark the closure `#[inline(always)]`, or it is built for the baseline only.
#[inline(always)]
pub fn dispatch<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    if left.len() < LANES {
        return left.iter().zip(right).map(|(a, b)| a * b).sum();
    }
    let (left_chunks, left_rest) = as_arrays::<LANES, _>(left);
    let (right_chunks, right_rest) = as_arrays::<LANES, _>(&right[..left.len()]);
    let mut lanes = [0.0; LANES];
    for (a, b) in left_chunks.iter().zip(right_chunks) {
        for lane in 0..LANES {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum();
    rest + fold_lanes(lanes, |a, b| a + b)
}

#[inline(always)]
fn fold_lanes(l: [f64; LANES], join: impl Fn(f64, f64) -> f64) -> f64 {
    join(join(join(l[0], l[4]), join(l[2], l[6])), join(join(l[1], l[5]), join(l[3], l[7])))
}

#[inline(always)]
fn reduce(values: &[f64], identity: f64, join: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
    let (chunks, rest) = as_arrays::<LANES, _>(values);
    let mut lanes = [identity; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] = join(lanes[lane], chunk[lane]);
        }
    }
    rest.iter().copied().fold(fold_lanes(lanes, join), join)
}

#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    reduce(values, 0.0, |a, b| a + b)
}

#[inline(always)]
pub fn max(values: &[f64]) -> f64 {
    reduce(values, f64::NEG_INFINITY, |a, b| if b > a { b } else { a })
}

/// `target += scale * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(t, s)| *t += scale * s);
}

/// `target += left * right`, element by element.
#[inline(always)]
pub fn add_products(target: &mut [f64], left: &[f64], right: &[f64]) {
    target.iter_mut().zip(left).zip(right).for_each(|((t, a), b)| *t += a * b);
}

const LN_2_HIGH: f64 = 6.931_471_803_691_238e-1;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding this rounds to an integer, which then sits in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// A branch-free exponential, good to 1e-14. Below -600 it is zero, which keeps later
/// products out of the slow subnormal range.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let clamped = if x > 700.0 { 700.0 } else { x };
    let rounded = clamped * std::f64::consts::LOG2_E + ROUNDER;
    let power = rounded - ROUNDER;
    let r = (clamped - power * LN_2_HIGH) - power * LN_2_LOW;
    let (r2, r4) = (r * r, (r * r) * (r * r));
    let low = (1.0 + r) + r2 * (1.0 / 2.0 + r * (1.0 / 6.0));
    let middle = (1.0 / 24.0 + r * (1.0 / 120.0)) + r2 * (1.0 / 720.0 + r * (1.0 / 5040.0));
    let high = (1.0 / 40_320.0 + r * (1.0 / 362_880.0)) + r2 * (1.0 / 3_628_800.0 + r * (1.0 / 39_916_800.0));
    let scale = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    if x < -600.0 { 0.0 } else { (low + r4 * (middle + r4 * high)) * scale }
}

/// A branch-free ln(1 + e^x), good to 1e-13.
#[inline(always)]
pub fn softplus(x: f64) -> f64 {
    // ln(1 + t) = 2 atanh(t / (2 + t)), and the argument is at most 1/3.
    let t = exp(-x.abs());
    let s = t / (2.0 + t);
    let s2 = s * s;
    let s4 = s2 * s2;
    let s8 = s4 * s4;
    let term = |k: f64| (1.0 / k + s2 * (1.0 / (k + 2.0))) + s4 * (1.0 / (k + 4.0) + s2 * (1.0 / (k + 6.0)));
    let series = term(1.0) + s8 * (term(9.0) + s8 * (term(17.0) + s8 * (1.0 / 25.0)));
    (if x > 0.0 { x } else { 0.0 }) + 2.0 * s * series
}

/// Turns log weights into weights whose largest is one, and returns the log of the divisor.
pub fn exponentiate(ln_weights: &mut [f64]) -> f64 {
    dispatch(
        #[inline(always)]
        || {
            let top = max(ln_weights);
            let offset = if top.is_finite() { top } else { 0.0 };
            for weight in ln_weights.iter_mut() {
                *weight = exp(*weight - offset);
            }
            top
        },
    )
}
