//! Student's t, with infinite degrees of freedom standing for the normal.

use super::beta::{ln_beta, ln_incomplete};
use std::f64::consts::{LN_2, PI};
use std::sync::OnceLock;

/// e^w erfc(√w).
fn scaled_erfc(w: f64) -> f64 {
    if w < 400.0 {
        return w.exp() * libm::erfc(w.sqrt());
    }
    let series = (1..9).rev().fold(1.0, |rest, k| 1.0 - rest * f64::from(2 * k - 1) / (2.0 * w));
    series / (PI * w).sqrt()
}

/// ln P(T > t).
pub fn ln_upper(t: f64, df: f64) -> f64 {
    if t < 0.0 {
        return (-ln_upper(-t, df).exp()).ln_1p();
    }
    let square = t * t;
    if square == f64::INFINITY {
        return f64::NEG_INFINITY;
    }
    if df.is_infinite() {
        return scaled_erfc(0.5 * square).ln() - 0.5 * square - LN_2;
    }
    let u = (square / df).ln_1p();
    if df < 500.0 || u > 0.1 {
        return ln_incomplete(0.5 * df, 0.5, df / (df + square), square / (df + square)) - LN_2;
    }
    // The continued fraction loses digits here, so expand in incomplete gamma functions:
    // the coefficients are those of (sinh(s/2) / (s/2))^(-1/2).
    let rate = 0.5 * df - 0.25;
    let series = |w: f64| {
        let (mut gamma, mut power, mut shape) = (PI.sqrt() * scaled_erfc(w), w.sqrt(), 0.5);
        let mut total = gamma;
        for coefficient in [-1.0 / 48.0, 1.0 / 2560.0, -61.0 / 7_741_440.0] {
            for _ in 0..2 {
                gamma = (shape * gamma + power) / rate;
                power *= w / rate;
                shape += 1.0;
            }
            total += coefficient * gamma;
        }
        total
    };
    (series(rate * u) / series(0.0)).ln() - rate * u - LN_2
}

/// ln of the density at zero.
pub fn ln_peak(df: f64) -> f64 {
    if df.is_infinite() { -0.5 * (2.0 * PI).ln() } else { -0.5 * df.ln() - ln_beta(0.5 * df, 0.5) }
}

const TERMS: usize = 12;
const PANEL_BITS: u32 = 4;
const PANELS: usize = 24 << PANEL_BITS;
const PANEL_SHIFT: u32 = 52 - PANEL_BITS;
/// Panels are cut by the leading bits of `t + ORIGIN`, so they widen as the tail straightens.
const ORIGIN: f64 = 2.0;

/// `ln_upper` at fixed degrees of freedom, from polynomials that are fitted on first use.
pub struct Tail {
    df: f64,
    panels: Vec<OnceLock<[f64; TERMS]>>,
}

impl Tail {
    pub fn new(df: f64) -> Self {
        Self { df, panels: vec![OnceLock::new(); PANELS] }
    }

    pub fn df(&self) -> f64 {
        self.df
    }

    /// ln P(T > |t|).
    #[inline]
    pub fn ln_beyond(&self, t: f64) -> f64 {
        let t = t.abs();
        let key = (t + ORIGIN).to_bits() >> PANEL_SHIFT;
        let Some(panel) = self.panels.get((key - (ORIGIN.to_bits() >> PANEL_SHIFT)) as usize) else {
            return if t.is_nan() { t } else { ln_upper(t, self.df) };
        };
        let (from, to) = (f64::from_bits(key << PANEL_SHIFT), f64::from_bits((key + 1) << PANEL_SHIFT));
        let (centre, half) = (0.5 * (from + to) - ORIGIN, 0.5 * (to - from));
        let c = panel.get_or_init(|| interpolate(|x| ln_upper(centre + half * x, self.df)));
        let x = (t - centre) / half;
        let (x2, x4) = (x * x, (x * x) * (x * x));
        let cubic = |k: usize| (c[k] + x * c[k + 1]) + x2 * (c[k + 2] + x * c[k + 3]);
        cubic(0) + x4 * (cubic(4) + x4 * cubic(8))
    }
}

/// Monomial coefficients of the Chebyshev interpolant of `f` on [-1, 1].
fn interpolate(f: impl Fn(f64) -> f64) -> [f64; TERMS] {
    let angles: [f64; TERMS] = std::array::from_fn(|node| PI * (node as f64 + 0.5) / TERMS as f64);
    let level = f(0.0);
    let heights = angles.map(|angle| f(angle.cos()) - level);
    let (mut previous, mut current, mut monomials) = ([0.0; TERMS], [0.0; TERMS], [0.0; TERMS]);
    (current[0], monomials[0]) = (1.0, level);
    for degree in 0..TERMS {
        let doubling = if degree == 0 { 1.0 } else { 2.0 };
        let projection: f64 =
            angles.iter().zip(heights).map(|(angle, h)| h * (degree as f64 * angle).cos()).sum();
        for (monomial, term) in monomials.iter_mut().zip(current) {
            *monomial += doubling * projection / TERMS as f64 * term;
        }
        let next =
            std::array::from_fn(|k| if k == 0 { 0.0 } else { doubling * current[k - 1] } - previous[k]);
        (previous, current) = (current, next);
    }
    monomials
}
