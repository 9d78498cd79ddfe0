//! The effect of any set of rows, worked out on the parameters that they touch.

use super::Effect;
use super::dispersion::SharedResiduals;
use super::expansion::Expansion;
use super::prospect::{Information, Prospect};
use super::refit::Refit;
use super::tail::Term;
use crate::error::{Error, Result};
use crate::numeric::bfgs::maximise;
use crate::numeric::dense::{apply, cholesky, multiply, sandwich, solve_lower};
use crate::numeric::simd::add_scaled;
use crate::runtime::Runtime;
use faer::{Mat, MatRef};
use std::collections::{BTreeSet, HashMap};

/// A unit in whitened coordinates.
struct Whitened {
    /// The parameters that the unit touches, in order.
    touched: Vec<usize>,
    /// The lower root of their covariance.
    root: Mat<f64>,
    /// How every parameter follows the coordinates.
    map: Mat<f64>,
    score: Vec<f64>,
    rest: Information,
}

impl Expansion<'_> {
    pub(super) fn place_among(&self, touched: &[usize], parameter: usize) -> usize {
        if parameter < self.model.fixed { parameter } else { touched.partition_point(|&at| at < parameter) }
    }

    /// `reported` is how many rows of the `map` are wanted.
    fn whiten(&self, runtime: &Runtime, rows: &[usize], reported: usize) -> Result<Whitened> {
        let (mut row, mut touched) = (self.model.new_row(), BTreeSet::from_iter(0..self.model.fixed));
        for &index in rows.iter().filter(|_| self.parameters.len() > self.model.fixed) {
            self.model.load(index, self.parameters, &mut row);
            touched.extend(row.entries.iter().map(|entry| entry.parameter));
        }
        let touched = Vec::from_iter(touched);
        let (order, place) = (touched.len(), |parameter| self.place_among(&touched, parameter));
        runtime.reserve(order * (12 * order + reported))?;
        let (mut score, mut information) = (vec![0.0; order], Mat::zeros(order, order));
        for &index in rows {
            self.model.differentiate(index, self.parameters, true, &mut row);
            row.add_vector(&mut score, &row.derivatives.score, place);
            row.add_matrix(&mut information, row.weight, &row.derivatives.information, place);
        }
        let root =
            cholesky(Mat::from_fn(order, order, |i, j| self.covariance.at(touched[i], touched[j])).as_ref())
                .ok_or_else(|| Error::Numerical("the fit's information matrix is nearly singular".into()))?;
        let mut map = Mat::from_fn(order, reported, |i, j| self.covariance.at(j, touched[i]));
        solve_lower(root.as_ref(), map.as_mut());
        let rest = Mat::<f64>::identity(order, order) - sandwich(root.as_ref(), information.as_ref());
        Ok(Whitened {
            touched,
            map: map.transpose().to_owned(),
            score: apply(root.transpose(), &score),
            rest: Information::new(rest)?,
            root,
        })
    }

    /// How many independent responses each row stands for: its weight if the unit holds its whole
    /// frequency table, and otherwise one. `cells` is the number of rows in each table.
    fn responses_per_row(&self, rows: &[usize], cells: &[usize]) -> Vec<f64> {
        let Some(tables) = self.tables else { return vec![1.0; rows.len()] };
        let mut held = HashMap::new();
        rows.iter().for_each(|&row| *held.entry(tables[row]).or_insert(0) += 1);
        let is_whole = |table: i32| table > 0 && held[&table] == cells[table as usize];
        rows.iter().map(|&row| if is_whole(tables[row]) { self.model.weights[row] } else { 1.0 }).collect()
    }

    pub(super) fn group_effect(
        &self,
        runtime: &Runtime,
        rows: &[usize],
        contrasts: MatRef<'_, f64>,
        cells: &[usize],
    ) -> Result<Effect> {
        let Whitened { touched, root, map, score, rest } = self.whiten(runtime, rows, self.coefficients)?;
        let place = |parameter| self.place_among(&touched, parameter);
        let mut change = apply(map.as_ref(), &apply(rest.inverse.as_ref(), &score));
        rest.blank_lost(map.as_ref(), &mut change);

        let (mut row, copies) = (self.model.new_row(), self.responses_per_row(rows, cells));
        let list_outcomes = |index: usize, row: &mut _| {
            self.model.load(index, self.parameters, row);
            self.model.law.outcomes(row.observed, &row.eta, &mut row.derivatives, &mut row.outcomes);
            runtime.check()
        };
        let [mut expected, mut variance] = [(); 2].map(|()| Mat::zeros(score.len(), score.len()));
        let (mut listed, mut shared, dispersion) =
            (0, SharedResiduals::default(), self.absorbed_dispersion());
        for (&index, copies) in rows.iter().zip(&copies) {
            list_outcomes(index, &mut row)?;
            let mut information = row.outcomes.information(row.eta.len());
            row.add_matrix(&mut expected, row.weight, &information, place);
            if let Some(k) = dispersion {
                let (share, own) = (self.absorbed_share(&row, information[(0, 0)]), information[(k, k)]);
                shared.add(
                    self,
                    &row,
                    &touched,
                    k,
                    [information[(0, 0)], row.weight * (own / copies).sqrt()],
                );
                information.scale(k, 1.0 - share);
                information[(k, k)] -= share * share * own;
            }
            row.add_matrix(&mut variance, row.weight * row.weight / copies, &information, place);
            listed += row.outcomes.chances.len();
        }
        if dispersion.is_some() {
            shared.add_to(&mut variance, self, &touched);
        }
        runtime.reserve(4 * listed)?;
        let terms = |directions: MatRef<'_, f64>| {
            let (directions, width) =
                (multiply(directions.transpose(), root.transpose()), directions.ncols());
            let term = |(&index, &copies): (&usize, &f64)| {
                list_outcomes(index, &mut row)?;
                let mut loadings = vec![vec![0.0; width]; row.eta.len()];
                for entry in &row.entries {
                    let direction = directions.col_as_slice(place(entry.parameter));
                    add_scaled(&mut loadings[entry.predictor], entry.value * row.weight / copies, direction);
                }
                if let Some(k) = dispersion {
                    let share = self.absorbed_share(&row, row.outcomes.information(row.eta.len())[(0, 0)]);
                    loadings[k].iter_mut().for_each(|loading| *loading *= 1.0 - share);
                }
                let mut values = vec![0.0; width * row.outcomes.chances.len()];
                for (value, (_, score)) in values.chunks_exact_mut(width).zip(row.outcomes.iter()) {
                    score
                        .iter()
                        .zip(&loadings)
                        .for_each(|(&score, loading)| add_scaled(value, score, loading));
                }
                Ok(Term { copies, chances: row.outcomes.chances.clone(), values })
            };
            rows.iter().zip(&copies).map(term).collect()
        };
        let [expected, variance] =
            [expected, variance].map(|matrix| sandwich(root.as_ref(), matrix.as_ref()));
        let prospect = Prospect {
            rest: &rest,
            expected: expected.as_ref(),
            variance: variance.as_ref(),
            score: &score,
            responses: copies.iter().sum(),
        };
        let (pvsi, p_value) = prospect.measure(multiply(contrasts, map.as_ref()).as_ref(), terms)?;
        Ok(Effect { change, pvsi, p_value })
    }

    /// The maximum of the likelihood without these ascending rows. `None` if the search fails.
    pub fn refit(&self, runtime: &Runtime, rows: &[usize]) -> Result<Option<Refit>> {
        let Whitened { map, rest, .. } = self.whiten(runtime, rows, self.parameters.len())?;
        let objective =
            |at: &[f64]| self.model.totals(runtime, at, rows, false).map(|at| (at.value, at.gradient));
        // The rest's inverse information at the fit is Σ + P(R⁻¹ − I)P', where P is the map.
        let precondition = |gradient: &[f64]| {
            let whitened = apply(map.transpose(), gradient);
            let mut extra = apply(rest.inverse.as_ref(), &whitened);
            add_scaled(&mut extra, -1.0, &whitened);
            let mut step = self.covariance.apply(gradient);
            add_scaled(&mut step, 1.0, &apply(map.as_ref(), &extra));
            step
        };
        let Some(optimum) = maximise(self.parameters.to_vec(), objective, precondition)? else {
            return Ok(None);
        };
        let mut refit =
            Refit::at(&optimum, self.parameters, self.standard_errors(), |at| Ok(objective(at)?.0))?;
        rest.blank_lost(map.subrows(0, self.coefficients), &mut refit.estimate);
        Ok(Some(refit))
    }
}
