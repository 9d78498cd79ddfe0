//! The upper tail of Σ λⱼ χ²₁ / (χ²_ν / ν).
//!
//! The moment generating function of Σ λⱼ χ²₁ − q χ²_ν / ν is inverted along a contour through
//! its saddle point. There the integrand has the size of the answer, so a tiny probability is
//! as accurate as a large one.

use super::student::ln_upper;
use crate::numeric::quadrature::Integral;
use faer::c64;
use std::f64::consts::PI;

struct Form {
    /// 2λ, scaled so that the largest is one.
    rates: Vec<f64>,
    q: f64,
    df: f64,
}

impl Form {
    /// The first two derivatives of K(z) − ln z.
    fn slopes(&self, z: f64) -> (f64, f64) {
        let tilted = self.q / (1.0 + 2.0 * self.q * z / self.df);
        let start = (-tilted - 1.0 / z, 2.0 * tilted * tilted / self.df + 1.0 / (z * z));
        self.rates.iter().fold(start, |(first, second), rate| {
            let term = rate / (1.0 - rate * z);
            (first + 0.5 * term, second + 0.5 * term * term)
        })
    }

    /// Newton's method, kept inside a bracket. Any point would do, so it need not be exact.
    fn saddle(&self, mut from: f64, mut to: f64) -> f64 {
        let mut z = 0.5 * (from + to);
        for _ in 0..200 {
            let (first, second) = self.slopes(z);
            if first * first < 1e-3 * second {
                break;
            }
            if first > 0.0 {
                to = z
            } else {
                from = z
            }
            let newton = z - first / second;
            z = if from < newton && newton < to { newton } else { 0.5 * (from + to) };
        }
        z
    }

    /// K(z), for z on or above the real axis.
    fn cumulant(&self, z: c64) -> c64 {
        // One logarithm serves all factors. Each turns the product clockwise by less than
        // half a turn, so counting passes of the negative axis recovers the branch.
        let (mut product, mut turns, mut ln_scale) = (c64::new(1.0, 0.0), 0.0, 0.0);
        for rate in &self.rates {
            let next = product * c64::new(1.0 - rate * z.re, -rate * z.im);
            if product.im < 0.0 && next.im >= 0.0 {
                turns += 1.0;
            }
            product = next;
            let size = product.l1_norm();
            if !(1e-60..1e60).contains(&size) {
                ln_scale += size.ln();
                product /= size;
            }
        }
        let ln_product = c64::new(0.5 * product.norm_sqr().ln() + ln_scale, product.arg() - 2.0 * PI * turns);
        if self.df.is_infinite() {
            return -0.5 * ln_product - self.q * z;
        }
        let w = z * (2.0 * self.q / self.df);
        let ln_denominator = c64::new(0.5 * (2.0 * w.re + w.norm_sqr()).ln_1p(), w.im.atan2(1.0 + w.re));
        -0.5 * (ln_product + self.df * ln_denominator)
    }
}

/// P(Σ λⱼ χ²₁ / (χ²_df / df) > q). At least one weight must be positive.
pub fn upper_tail(weights: &[f64], df: f64, q: f64) -> Integral {
    let exactly = |value| Integral { value, converged: true };
    let top = weights.iter().copied().fold(0.0, f64::max);
    let rates: Vec<f64> = weights.iter().map(|weight| weight / top).filter(|&rate| rate > 1e-14).collect();
    if rates.len() == 1 {
        return exactly((2.0 * ln_upper((q / top).sqrt(), df).exp()).min(1.0));
    }
    let form = Form { rates, q: 0.5 * q / top, df };
    if form.q < 1e-30 || form.q > 1e140 {
        return exactly(if form.q < 1.0 { 1.0 } else { 0.0 });
    }
    let count = form.rates.len() as f64;
    // Integrate the smaller tail: passing left of the pole at zero gives P − 1.
    let is_upper = 2.0 * form.q >= form.rates.iter().sum::<f64>();
    let saddle = if is_upper {
        form.saddle(0.0, 1.0)
    } else {
        form.saddle(-(count + 2.0).min(0.5 * df) / form.q, 0.0)
    };
    let width = form.slopes(saddle).1.sqrt().recip();
    let height = form.cumulant(c64::new(saddle, 0.0)).re;
    if height < -760.0 {
        return exactly(if is_upper { 0.0 } else { 1.0 });
    }
    // Leaning right damps the oscillation, but only a long denominator makes that safe.
    let lean = if df >= 8.0 * count { 0.5 } else { 0.0 };
    let integrand = |s: f64| {
        let grown = s.exp();
        let (sinh, cosh) = (0.5 * (grown - 1.0 / grown), 0.5 * (grown + 1.0 / grown));
        let z = c64::new(saddle + width * lean * (cosh - 1.0), width * sinh);
        (form.cumulant(z) - height).exp() * c64::new(lean * sinh, cosh) * width / z
    };
    let centre = width / saddle;
    let sweep = |first: f64, step: f64| -> f64 {
        let terms = (0..(120.0 / step) as usize).map(|index| integrand(first + step * index as f64));
        step * terms.take_while(|term| term.l1_norm() > 1e-12 * centre.abs()).map(|term| term.im).sum::<f64>()
    };
    let mut step = 0.25;
    let mut area = 0.5 * step * centre + sweep(step, step);
    let mut converged = false;
    while !converged && step > 1e-4 {
        let between = sweep(0.5 * step, step);
        converged = (between - area).abs() <= 1e-5 * area.abs();
        area = 0.5 * (area + between);
        step *= 0.5;
    }
    let signed = area / PI * height.exp();
    Integral { value: if is_upper { signed } else { 1.0 + signed }.clamp(0.0, 1.0), converged }
}
