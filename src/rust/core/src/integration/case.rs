//! One unit, ready for its outcomes to be weighed, and what they give.

use super::rest::{Rest, Whole};
use super::target::Gauge;

pub(super) struct Case<'a> {
    pub whole: &'a Whole<'a>,
    pub rest: &'a Rest,
    pub gauge: &'a Gauge<'a>,
    /// The features without the unit, and with it.
    pub before: &'a [f64],
    pub after: &'a [f64],
}

impl Case<'_> {
    pub fn gain(&self, after: &[f64]) -> f64 {
        self.gauge.gain(self.before, after)
    }
}

#[derive(Default)]
pub(super) struct Prospect {
    pub pvsi: f64,
    pub p_value: f64,
    pub sampling_error: f64,
    /// The relative error of a shift that was found both roughly and exactly.
    pub misfit: f64,
}

impl Prospect {
    /// What an iteration that did not converge leaves.
    pub const UNKNOWN: Self = Self { pvsi: f64::NAN, p_value: f64::NAN, sampling_error: 0.0, misfit: 0.0 };
}
