//! A regression with some of its units deleted.

use super::downdate::{Blocked, Fit, LOST, Step};
use super::errors::{Errors, Meat};
use super::goal::Test;
use super::regression::Regression;
use crate::numeric::simd::dot;

/// A sum of squares that has fallen to this share of itself is rounding error.
const PERFECT: f64 = 1e-13;

const NO_TEST: Test = Test { estimate: f64::NAN, se: f64::NAN, df: f64::NAN };

/// The vectors cover every row, deleted or not.
#[derive(Clone)]
pub struct Sample<'a> {
    pub regression: &'a Regression<'a>,
    /// The residuals with all the data.
    original: &'a [f64],
    least_squares: f64,
    pub fit: Fit,
    pub residuals: Vec<f64>,
    /// Each row's weight in the estimate.
    pub loadings: Vec<f64>,
    leverages: Vec<f64>,
    is_in: Vec<bool>,
    meat: Meat,
    /// In the order of their deletion.
    pub deleted: Vec<usize>,
}

impl<'a> Sample<'a> {
    /// All the data, with these residuals.
    pub fn new(regression: &'a Regression<'a>, residuals: &'a [f64]) -> Self {
        let mut fit = regression.fit.clone();
        fit.squares = dot(residuals, residuals);
        let mut sample = Self {
            regression,
            original: residuals,
            least_squares: PERFECT * fit.squares,
            fit,
            residuals: residuals.to_vec(),
            loadings: vec![0.0; residuals.len()],
            leverages: regression.leverages.clone(),
            is_in: vec![true; residuals.len()],
            meat: Meat::default(),
            deleted: Vec::new(),
        };
        sample.refresh(Some(Vec::new()));
        sample
    }

    fn errors(&self) -> &'a Errors {
        &self.regression.given.errors
    }

    #[inline(always)]
    fn rows_of(&self, unit: usize) -> &'a [usize] {
        self.regression.given.units.rows(unit)
    }

    #[inline(always)]
    pub fn has(&self, unit: usize) -> bool {
        self.is_in[self.rows_of(unit)[0]]
    }

    /// Moves a unit in `fit` alone. `None` if the estimate is then unidentified.
    fn move_unit(&self, fit: &mut Fit, unit: usize, mut record: impl FnMut(Step)) -> Option<()> {
        let mut move_row = |fit: &mut Fit, row: usize, sign: f64| {
            let x: Vec<f64> = self.regression.design.x.row(row).iter().copied().collect();
            match fit.move_row(&x, self.original[row], sign) {
                Ok(step) => record(step),
                Err(Blocked::Held) => fit.held.push(row),
                Err(Blocked::Unidentified) => return None,
            }
            Some(())
        };
        let rows = self.rows_of(unit);
        if self.has(unit) {
            fit.rows -= rows.len();
            return rows.iter().try_for_each(|&row| move_row(fit, row, -1.0));
        }
        fit.rows += rows.len();
        let held = std::mem::take(&mut fit.held);
        rows.iter().filter(|row| !held.contains(row)).try_for_each(|&row| move_row(fit, row, 1.0))?;
        // The new rows may take over a coefficient from a held one.
        held.iter().filter(|row| !rows.contains(row)).try_for_each(|&row| move_row(fit, row, -1.0))
    }

    /// Deletes the units that are in and restores those that are out, passing over any without
    /// which the estimate is unidentified. Returns how many moved.
    pub fn toggle(&mut self, units: &[usize]) -> usize {
        let (mut steps, mut moved) = (Some(Vec::new()), 0);
        // Past this many steps, it is quicker to work the leverages out afresh.
        let most =
            2 + self.leverages.len() * self.fit.retreat.len().pow(2) / self.regression.design.entries() / 4;
        for &unit in units {
            let (mut fit, mut taken) = (self.fit.clone(), Vec::new());
            if self.move_unit(&mut fit, unit, |step| taken.push(step)).is_none() {
                continue;
            }
            steps = steps.filter(|steps| steps.len() + taken.len() <= most);
            steps.iter_mut().for_each(|steps| steps.append(&mut taken));
            let was_in = self.has(unit);
            self.rows_of(unit).iter().for_each(|&row| self.is_in[row] = !was_in);
            if was_in {
                self.deleted.push(unit)
            } else {
                self.deleted.retain(|&other| other != unit)
            }
            (self.fit, moved) = (fit, moved + 1);
        }
        self.refresh(steps);
        moved
    }

    fn refresh(&mut self, steps: Option<Vec<Step>>) {
        let design = &self.regression.design;
        match steps {
            _ if !self.regression.tracks_leverages() => {}
            None => self.leverages = design.leverages(self.fit.transform()),
            Some(steps) => {
                for Step { direction, gain } in steps {
                    self.loadings.fill(0.0);
                    design.add_products([(&direction, &mut self.loadings)]);
                    self.leverages.iter_mut().zip(&self.loadings).for_each(|(h, k)| *h += gain * k * k);
                }
            }
        }
        self.residuals.copy_from_slice(self.original);
        self.loadings.fill(0.0);
        let direction = self.fit.loading_direction();
        design.add_products([(&self.fit.retreat, &mut self.residuals), (&direction, &mut self.loadings)]);
        if self.errors().is_sandwich() {
            let rows = (0..self.is_in.len()).filter(|&row| self.is_in[row]);
            self.meat = self.errors().meat(rows.map(|row| (row, self.score(row))));
        }
    }

    #[inline]
    fn score(&self, row: usize) -> f64 {
        let score = self.loadings[row] * self.residuals[row];
        if !self.is_in[row] || !matches!(self.errors(), Errors::Hc3) {
            return score;
        }
        let left = 1.0 - self.leverages[row];
        if left < LOST { 0.0 } else { score / left }
    }

    /// The test from the estimate, its unscaled variance, the sum of squares and the meat.
    #[inline(always)]
    fn test_of(&self, [estimate, unscaled, squares, meat]: [f64; 4], rows: usize, held: usize) -> Test {
        let df = (rows + held) as f64 - self.regression.given.rank as f64;
        let squares = if squares > self.least_squares { squares } else { return NO_TEST };
        Test { estimate, se: self.errors().variance(unscaled, squares, meat, rows as f64, df).sqrt(), df }
    }

    fn test_at(&self, fit: &Fit) -> Test {
        let parts = [fit.estimate, fit.unscaled_variance(), fit.squares, self.meat.total];
        self.test_of(parts, fit.rows, fit.held.len())
    }

    pub fn test(&self) -> Test {
        self.test_at(&self.fit)
    }

    /// The test if the unit moved. Its estimate is exact, and with `needs_se` so is its error.
    pub fn trial(&self, unit: usize, needs_se: bool) -> Test {
        if needs_se && self.errors().is_sandwich() {
            let mut moved = self.clone();
            return if moved.toggle(&[unit]) == 1 { moved.test() } else { NO_TEST };
        }
        let mut fit = self.fit.clone();
        self.move_unit(&mut fit, unit, drop).map_or(NO_TEST, |()| self.test_at(&fit))
    }

    /// Rough operations in a `trial`, or `None` if `guesser` is exact already.
    pub fn trial_cost(&self, needs_se: bool) -> Option<f64> {
        let regression = self.regression;
        if needs_se && self.errors().is_sandwich() {
            return Some(regression.step_cost());
        }
        (!regression.are_rows || !regression.tracks_leverages()).then(|| regression.downdate_cost())
    }

    /// A quick version of `trial`. It takes a group to act through the estimate's own direction
    /// alone, and the other units' scores to grow in step with the unscaled variance.
    pub fn guesser(&self) -> impl Fn(usize) -> Test {
        let (fit, unscaled) = (&self.fit, self.fit.unscaled_variance());
        #[inline(always)]
        move |unit| {
            let (rows, sign) = (self.rows_of(unit), if self.has(unit) { -1.0 } else { 1.0 });
            let sum =
                |left: &[f64], right: &[f64]| rows.iter().map(|&row| left[row] * right[row]).sum::<f64>();
            let (pull, weight) = (sum(&self.loadings, &self.residuals), sum(&self.loadings, &self.loadings));
            let leverage = if let [row] = rows { self.leverages[*row] } else { weight / unscaled };
            let scale = 1.0 + sign * leverage;
            if scale < LOST {
                return NO_TEST;
            }
            let (gain, count) =
                (sign / scale, fit.rows.wrapping_add_signed(sign as isize * rows.len() as isize));
            let squares = sum(&self.residuals, &self.residuals) * if rows.len() == 1 { gain } else { sign };
            let after = unscaled - gain * weight;
            let meat = if self.errors().is_sandwich() {
                self.meat_after(rows, sign) * (after / unscaled).powi(2)
            } else {
                0.0
            };
            // A guess must not rule a group out, so it leaves some of the sum of squares.
            let squares = (fit.squares + squares).max(if rows.len() == 1 { 0.0 } else { 1e-6 * fit.squares });
            self.test_of([fit.estimate + gain * pull, after, squares, meat], count, fit.held.len())
        }
    }

    /// The meat with these rows' scores put in or taken out, and no other change.
    fn meat_after(&self, rows: &[usize], sign: f64) -> f64 {
        let mut total = self.meat.total;
        if self.meat.sums.is_empty() {
            total += sign * rows.iter().map(|&row| self.score(row).powi(2)).sum::<f64>();
        }
        for (way, (factor, sums)) in self.errors().ways().iter().zip(&self.meat.sums) {
            for run in rows.chunk_by(|&first, &second| way.codes[first] == way.codes[second]) {
                let own = sign * run.iter().map(|&row| self.score(row)).sum::<f64>();
                total += factor * own * (2.0 * sums[way.codes[run[0]]] + own);
            }
        }
        total.max(1e-6 * self.meat.total)
    }
}
