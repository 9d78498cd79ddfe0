//! A least-squares fit, its units, and the test of one combination of its coefficients.

use super::design::Design;
use super::downdate::Fit;
use super::errors::Errors;
use crate::error::{Error, Result};
use crate::runtime::{Limit, Runtime};
use crate::units::Units;
use faer::MatRef;

/// `x` and `residuals` are weighted, and `root` is the upper root of x'x.
pub struct Specification<'a> {
    pub x: MatRef<'a, f64>,
    pub root: MatRef<'a, f64>,
    pub residuals: &'a [f64],
    pub contrast: &'a [f64],
    pub estimate: f64,
    /// The coefficients that were fitted, which may be more than `x` shows.
    pub rank: usize,
    pub units: Units,
    pub errors: Errors,
}

pub struct Regression<'a> {
    pub(super) given: Specification<'a>,
    pub(super) design: Design<'a>,
    pub(super) fit: Fit,
    pub(super) leverages: Vec<f64>,
    /// Whether unit i is row i.
    pub(super) are_rows: bool,
    /// The limit on this work, and the operations that it allows each stage of a search.
    pub(super) limit: Limit,
    pub(super) budget: f64,
}

/// Operations to judge one row, on the scale where a multiplication costs one.
const PER_ROW: usize = 30;

const OPERATIONS_PER_SECOND: f64 = 2e9;

/// With fewer steps than this in a budget, there is one short descent and little more, and the
/// leverages are left as they were. They then only rank units.
const FEWEST_STEPS: f64 = 100.0;

impl<'a> Regression<'a> {
    pub fn new(runtime: &Runtime, given: Specification<'a>, limit: Limit) -> Result<Self> {
        let (rows, columns) = given.x.shape();
        let is_whole = given.root.shape() == (columns, columns)
            && (given.residuals.len(), given.contrast.len()) == (rows, columns)
            && given.errors.ways().iter().all(|way| way.codes.len() == rows);
        if !is_whole || given.rank >= rows {
            return Err(Error::Input("the regression leaves no degrees of freedom, or is malformed".into()));
        }
        runtime.reserve(40 * rows + 20 * columns * columns)?;
        let design = Design::new(given.x);
        let fit = Fit::new(given.root, given.contrast, given.estimate, given.residuals);
        let are_rows = given.units.count() == rows && (0..rows).all(|row| given.units.rows(row) == [row]);
        let budget = OPERATIONS_PER_SECOND * runtime.seconds(limit);
        Ok(Self { leverages: design.leverages(fit.transform()), given, design, fit, are_rows, limit, budget })
    }

    pub fn units(&self) -> usize {
        self.given.units.count()
    }

    /// Rough operations to downdate the fit by one unit.
    pub(super) fn downdate_cost(&self) -> f64 {
        let (rows, columns) = self.given.x.shape();
        (3 * columns * columns + 200) as f64 * rows as f64 / self.units() as f64
    }

    /// Rough operations to move one unit and judge all the others.
    pub(super) fn step_cost(&self) -> f64 {
        let passes = PER_ROW * (1 + self.given.errors.ways().len()) * self.leverages.len();
        self.downdate_cost() + (2 * self.design.entries() + passes) as f64
    }

    pub(super) fn affords_many_steps(&self) -> bool {
        self.step_cost() * FEWEST_STEPS < self.budget
    }

    pub(super) fn tracks_leverages(&self) -> bool {
        matches!(self.given.errors, Errors::Hc3) || (self.are_rows && self.affords_many_steps())
    }
}
