//! One kernel for every Gaussian posterior: exact for linear models, Laplace for the rest.
//!
//! The design is whitened so that the posterior precision given all the data is I / σ².

pub mod columns;
pub mod components;
pub mod deletion;
pub mod design;
pub mod influence;
pub mod least_squares;
mod lost;
pub mod penalised;
pub mod refit;
pub mod rescore;
pub mod score;
pub mod sequential;
pub mod specification;
pub mod target;

use design::Design;

#[derive(Clone, Copy, Debug)]
pub enum Noise {
    Known { variance: f64 },
    Estimated { sum_of_squares: f64, df: f64 },
}

impl Noise {
    pub fn df(self) -> f64 {
        match self {
            Self::Known { .. } => f64::INFINITY,
            Self::Estimated { df, .. } => df,
        }
    }

    /// The squared scale of the posterior, s².
    pub fn variance(self) -> f64 {
        match self {
            Self::Known { variance } => variance,
            Self::Estimated { sum_of_squares, df } => sum_of_squares / df,
        }
    }

    /// The posterior mean of σ², which needs more than two degrees of freedom.
    pub fn expected_variance(self) -> f64 {
        match self {
            Self::Known { variance } => variance,
            Self::Estimated { sum_of_squares, df } if df > 2.0 => sum_of_squares / (df - 2.0),
            Self::Estimated { .. } => f64::NAN,
        }
    }

    /// The posterior sum of squares, which is infinite when σ is known.
    pub fn squares(self) -> f64 {
        match self {
            Self::Known { .. } => f64::INFINITY,
            Self::Estimated { sum_of_squares, .. } => sum_of_squares,
        }
    }

    /// After removing data that held these shares of the sum of squares and its degrees of freedom.
    pub fn without(self, squares: f64, degrees: f64) -> Self {
        match self {
            Self::Known { .. } => self,
            Self::Estimated { sum_of_squares, df } => {
                Self::Estimated { sum_of_squares: sum_of_squares - squares, df: df - degrees }
            }
        }
    }
}

pub struct Problem<'a> {
    pub design: &'a Design<'a>,
    pub residuals: &'a [f64],
    pub noise: Noise,
}
