//! The random-effects model of meta-analysis, y ~ N(Xβ, diag(v) + τ²I), and the estimators of τ²
//! (Viechtbauer, López-López, Sánchez-Meca and Marín-Martínez 2015, Psychological Methods 20).

use crate::error::{Error, Result};
use crate::numeric::dense::{as_column, cholesky, inverse_from, multiply};
use crate::numeric::roots::root;
use crate::numeric::simd::dot;
use faer::Mat;

#[derive(Clone, Copy)]
pub enum Estimator {
    Restricted,
    MaximumLikelihood,
    PauleMandel,
    DerSimonianLaird,
    Hedges,
    HunterSchmidt { is_corrected: bool },
    SidikJonkman,
}

impl Estimator {
    pub fn from_name(name: &str) -> Result<Self> {
        Ok(match name {
            "REML" => Self::Restricted,
            "ML" => Self::MaximumLikelihood,
            "PM" | "EB" => Self::PauleMandel,
            "DL" => Self::DerSimonianLaird,
            "HE" => Self::Hedges,
            "HS" | "HSk" => Self::HunterSchmidt { is_corrected: name == "HSk" },
            "SJ" => Self::SidikJonkman,
            _ => return Err(Error::Input(format!("the estimator {name} is not known"))),
        })
    }
}

pub struct Sample {
    pub x: Mat<f64>,
    pub y: Vec<f64>,
    pub variances: Vec<f64>,
}

/// Weighted least squares. Its values are NaN if the design is singular.
pub struct Fit {
    pub weights: Vec<f64>,
    pub precision: Mat<f64>,
    pub covariance: Mat<f64>,
    pub coefficients: Mat<f64>,
    ln_determinant: f64,
    /// Each residual times its weight.
    scores: Vec<f64>,
    /// The weighted sum of squared residuals, Q.
    squares: f64,
}

/// The inverse of a positive definite matrix, and the logarithm of its determinant.
pub fn inverse(matrix: &Mat<f64>) -> (Mat<f64>, f64) {
    let Some(lower) = cholesky(matrix.as_ref()) else { return (matrix * f64::NAN, f64::NAN) };
    let ln_determinant = (0..lower.nrows()).map(|j| 2.0 * lower[(j, j)].ln()).sum();
    (inverse_from(&lower), ln_determinant)
}

fn products(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a * b).collect()
}

impl Fit {
    pub fn ln_restricted_likelihood(&self) -> f64 {
        let ln_weights: f64 = self.weights.chunks(4).map(|few| few.iter().product::<f64>().ln()).sum();
        0.5 * (ln_weights - self.ln_determinant - self.squares)
    }
}

impl Sample {
    pub fn df(&self) -> f64 {
        self.y.len() as f64 - self.x.ncols() as f64
    }

    pub fn weights(&self, tau2: f64) -> Vec<f64> {
        self.variances.iter().map(|variance| 1.0 / (variance + tau2)).collect()
    }

    /// X' diag(weights) X.
    pub fn gram(&self, weights: &[f64]) -> Mat<f64> {
        let x = &self.x;
        let weighted: Vec<_> = (0..x.ncols()).map(|j| products(x.col_as_slice(j), weights)).collect();
        Mat::from_fn(x.ncols(), x.ncols(), |i, j| dot(x.col_as_slice(i), &weighted[j]))
    }

    /// The weighted residuals from these coefficients, and their weighted sum of squares.
    pub fn scores(&self, weights: &[f64], coefficients: &Mat<f64>) -> (Vec<f64>, f64) {
        let fitted = multiply(self.x.as_ref(), coefficients.as_ref());
        let residuals: Vec<f64> =
            self.y.iter().zip(fitted.col_as_slice(0)).map(|(y, mean)| y - mean).collect();
        let scores = products(&residuals, weights);
        let squares = dot(&scores, &residuals);
        (scores, squares)
    }

    fn fit_with(&self, weights: Vec<f64>) -> Fit {
        let precision = self.gram(&weights);
        let (covariance, ln_determinant) = inverse(&precision);
        let totals = multiply(self.x.transpose(), as_column(&products(&self.y, &weights)));
        let coefficients = multiply(covariance.as_ref(), totals.as_ref());
        let (scores, squares) = self.scores(&weights, &coefficients);
        Fit { weights, precision, covariance, coefficients, ln_determinant, scores, squares }
    }

    pub fn fit(&self, tau2: f64) -> Fit {
        self.fit_with(self.weights(tau2))
    }

    /// Σ (1 − leverage) × value.
    fn residual_trace(&self, fit: &Fit, values: &[f64]) -> f64 {
        let explained =
            multiply(fit.covariance.as_ref(), self.gram(&products(&fit.weights, values)).as_ref());
        values.iter().sum::<f64>() - explained.diagonal().column_vector().sum()
    }

    /// τ². An estimator that iterates takes the root of its equation that lies next to `start`.
    pub fn heterogeneity(&self, estimator: Estimator, start: f64) -> f64 {
        let (count, df) = (self.y.len() as f64, self.df());
        let estimate = match estimator {
            Estimator::Restricted => self
                .solve(start, |fit| dot(&fit.scores, &fit.scores) / self.residual_trace(fit, &fit.weights)),
            Estimator::MaximumLikelihood => {
                self.solve(start, |fit| dot(&fit.scores, &fit.scores) / fit.weights.iter().sum::<f64>())
            }
            Estimator::PauleMandel => self.solve(start, |fit| fit.squares / df),
            Estimator::DerSimonianLaird => {
                let fit = self.fit(0.0);
                (fit.squares - df) / self.residual_trace(&fit, &fit.weights)
            }
            Estimator::Hedges => {
                let fit = self.fit_with(vec![1.0; self.y.len()]);
                (fit.squares - self.residual_trace(&fit, &self.variances)) / df
            }
            Estimator::HunterSchmidt { is_corrected } => {
                let (fit, correction) = (self.fit(0.0), if is_corrected { count / df } else { 1.0 });
                (correction * fit.squares - count) / fit.weights.iter().sum::<f64>()
            }
            Estimator::SidikJonkman => {
                let mean = self.y.iter().sum::<f64>() / count;
                let crude = self.y.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / count;
                crude * self.fit(crude).squares / df
            }
        };
        if estimate < 0.0 { 0.0 } else { estimate }
    }

    pub fn least_variance(&self) -> f64 {
        self.variances.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Where `ratio` falls through one, or zero if it never reaches one.
    fn solve(&self, start: f64, ratio: impl Fn(&Fit) -> f64) -> f64 {
        let least = self.least_variance();
        let tau2 = |level: f64| least * level.exp_m1();
        let excess = |level: f64| ratio(&self.fit(tau2(level))) - 1.0;
        let level = (start / least).ln_1p();
        let mut near = (level, excess(level));
        let mut step = 0.1_f64.copysign(near.1);
        while near.1.is_finite() {
            let level = (near.0 + step).max(0.0);
            let far = (level, excess(level));
            if far.1 * near.1 <= 0.0 {
                return tau2(root(excess, near, far, 1e-10));
            }
            if level == 0.0 {
                return 0.0;
            }
            (near, step) = (far, 1.5 * step);
        }
        f64::NAN
    }
}
