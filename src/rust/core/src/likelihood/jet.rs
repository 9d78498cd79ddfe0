//! Forward differentiation, so that each log-likelihood is written once.

use std::array::from_fn;
use std::ops::{Add, Mul, Neg, Sub};

/// A value with its derivatives in `N` variables. `H` is `N` to carry second derivatives, or zero.
#[derive(Clone, Copy)]
pub struct Jet<const N: usize, const H: usize> {
    pub value: f64,
    pub slope: [f64; N],
    pub curvature: [[f64; N]; H],
}

/// The digamma and trigamma functions, by recurrence and then Abramowitz and Stegun 6.3.18 and 6.4.12.
pub fn polygamma(mut x: f64) -> (f64, f64) {
    let (mut first, mut second) = (0.0, 0.0);
    while (0.0..10.0).contains(&x) {
        (first, second, x) = (first - 1.0 / x, second + 1.0 / (x * x), x + 1.0);
    }
    let r = 1.0 / (x * x);
    (
        first + x.ln() - 0.5 / x - r * (1.0 / 12.0 - r * (1.0 / 120.0 - r * (1.0 / 252.0 - r / 240.0))),
        second + 0.5 * r + (1.0 + r * (1.0 / 6.0 - r * (1.0 / 30.0 - r * (1.0 / 42.0 - r / 30.0)))) / x,
    )
}

impl<const N: usize, const H: usize> Jet<N, H> {
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self { value, slope: [0.0; N], curvature: [[0.0; N]; H] }
    }

    #[inline(always)]
    pub fn variable(value: f64, index: usize) -> Self {
        Self { slope: from_fn(|i| f64::from(i == index)), ..Self::constant(value) }
    }

    /// A function of this jet, from its value and its first two derivatives.
    #[inline(always)]
    pub fn chain(self, value: f64, first: f64, second: f64) -> Self {
        let entry =
            |i: usize, j: usize| first * self.curvature[i][j] + second * self.slope[i] * self.slope[j];
        Self {
            value,
            slope: from_fn(|i| first * self.slope[i]),
            curvature: from_fn(|i| from_fn(|j| entry(i, j))),
        }
    }

    pub fn exp(self) -> Self {
        let value = self.value.exp();
        self.chain(value, value, value)
    }

    pub fn ln(self) -> Self {
        self.chain(self.value.ln(), 1.0 / self.value, -self.value.powi(-2))
    }

    /// ln(1 + eˣ).
    pub fn softplus(self) -> Self {
        let small = (-self.value.abs()).exp();
        let first = if self.value > 0.0 { 1.0 } else { small } / (1.0 + small);
        self.chain(self.value.max(0.0) + small.ln_1p(), first, small / (1.0 + small).powi(2))
    }

    /// ln(1 − eˣ).
    pub fn ln_complement(self) -> Self {
        let left = -self.value.exp_m1();
        let odds = self.value.exp() / left;
        self.chain(left.ln(), -odds, -odds / left)
    }

    /// ln(eˣ + eʸ).
    pub fn ln_sum(self, other: Self) -> Self {
        let (large, small) = if self.value > other.value { (self, other) } else { (other, self) };
        large + (small - large).softplus()
    }

    pub fn ln_gamma(self) -> Self {
        let (first, second) = if N == 0 { (0.0, 0.0) } else { polygamma(self.value) };
        self.chain(libm::lgamma(self.value), first, second)
    }

    /// ln Γ(x + count) − ln Γ(x). That difference cancels when x is large, and a short product is quicker.
    pub fn ln_rising(self, count: f64) -> Self {
        if self.value > 1e4 {
            // Stirling's series, differenced term by term.
            let (near, far) = (self.value.recip(), (self.value + count).recip());
            let (ln_ratio, gap) = ((count * near).ln_1p(), -count * near * far);
            let (squares, cubes) = (gap * (near + far), gap * (near * near + near * far + far * far));
            let value = (self.value - 0.5) * ln_ratio - count * (far.ln() + 1.0) + gap / 12.0;
            return self.chain(
                value,
                ln_ratio - 0.5 * gap - squares / 12.0,
                gap + 0.5 * squares + cubes / 6.0,
            );
        }
        if count > 16.0 || count.fract() != 0.0 {
            return (self + count).ln_gamma() - self.ln_gamma();
        }
        let (mut product, mut first, mut second) = (1.0, 0.0, 0.0);
        for step in 0..count as u32 {
            let factor = self.value + f64::from(step);
            (product, first, second) = (product * factor, first + 1.0 / factor, second - factor.powi(-2));
        }
        self.chain(product.ln(), first, second)
    }
}

impl<const N: usize, const H: usize> Add for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            slope: from_fn(|i| self.slope[i] + other.slope[i]),
            curvature: from_fn(|i| from_fn(|j| self.curvature[i][j] + other.curvature[i][j])),
        }
    }
}

#[allow(clippy::suspicious_arithmetic_impl, reason = "the product rule adds")]
impl<const N: usize, const H: usize> Mul for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let entry = |i: usize, j: usize| {
            self.value * other.curvature[i][j]
                + other.value * self.curvature[i][j]
                + self.slope[i] * other.slope[j]
                + self.slope[j] * other.slope[i]
        };
        Self {
            value: self.value * other.value,
            slope: from_fn(|i| self.value * other.slope[i] + other.value * self.slope[i]),
            curvature: from_fn(|i| from_fn(|j| entry(i, j))),
        }
    }
}

impl<const N: usize, const H: usize> Add<f64> for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn add(self, constant: f64) -> Self {
        Self { value: self.value + constant, ..self }
    }
}

impl<const N: usize, const H: usize> Mul<f64> for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self {
            value: self.value * factor,
            slope: from_fn(|i| self.slope[i] * factor),
            curvature: from_fn(|i| from_fn(|j| self.curvature[i][j] * factor)),
        }
    }
}

impl<const N: usize, const H: usize> Neg for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<const N: usize, const H: usize> Sub for Jet<N, H> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.add(-other)
    }
}
