//! The data of a likelihood in several linear predictors, and sums over its rows.

use super::Observed;
use super::law::{Derivatives, Law, Outcomes};
use crate::error::Result;
use crate::numeric::dense::apply;
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;
use crate::runtime::{Runtime, pieces};
use faer::{Mat, MatRef};

/// Columns of one linear predictor's design. If `x` has a single row, every row shares it.
#[derive(Clone)]
pub struct Block<'a> {
    pub predictor: usize,
    pub x: MatRef<'a, f64>,
    /// The parameter of each column; for random effects, that of their first level.
    pub parameters: Vec<usize>,
    /// For random effects, each row's level, counted from one.
    pub levels: Option<&'a [i32]>,
    /// For random effects, the matrix A that each parameter of their covariance stands for: see
    /// [`super::marginal`].
    pub directions: Vec<MatRef<'a, f64>>,
}

impl Block<'_> {
    #[inline]
    pub fn parameter(&self, row: usize, column: usize) -> usize {
        self.parameters[column] + self.levels.map_or(0, |levels| (levels[row] as usize - 1) * self.x.ncols())
    }
}

#[derive(Clone)]
pub struct Model<'a> {
    pub law: Law<'a>,
    pub blocks: Vec<Block<'a>>,
    /// For each predictor, one value or one per row.
    pub offsets: Vec<&'a [f64]>,
    /// Two columns: see [`Observed`].
    pub responses: MatRef<'a, f64>,
    pub weights: &'a [f64],
    /// The parameters after this many are random effects, independent and standard normal.
    pub fixed: usize,
    /// S, if ½β'Sβ in the first parameters is taken from the log-likelihood. Not with random effects.
    pub penalty: Option<MatRef<'a, f64>>,
    /// For each row and predictor, what the log determinant in Laplace's approximation adds to the score.
    pub corrections: Option<MatRef<'a, f64>>,
}

/// An entry of a row's design.
#[derive(Clone, Copy)]
pub struct Entry {
    pub predictor: usize,
    pub parameter: usize,
    pub value: f64,
}

/// One row at a time, in memory that is used again.
pub struct Row {
    pub entries: Vec<Entry>,
    pub eta: Vec<f64>,
    pub observed: Observed,
    pub weight: f64,
    pub derivatives: Derivatives,
    pub outcomes: Outcomes,
}

impl Row {
    /// Adds X'v, where `place` finds a parameter in `total`.
    pub fn add_vector(&self, total: &mut [f64], vector: &[f64], place: impl Fn(usize) -> usize) {
        self.entries
            .iter()
            .for_each(|entry| total[place(entry.parameter)] += entry.value * vector[entry.predictor]);
    }

    /// Adds a multiple of X'AX.
    pub fn add_matrix(&self, total: &mut Mat<f64>, factor: f64, a: &Small, place: impl Fn(usize) -> usize) {
        for right in &self.entries {
            let (column, scale) = (total.col_as_slice_mut(place(right.parameter)), factor * right.value);
            for left in &self.entries {
                column[place(left.parameter)] += scale * left.value * a[(right.predictor, left.predictor)];
            }
        }
    }

    /// XΣX', given the `covariance` of any two parameters.
    pub fn variance(&self, covariance: impl Fn(usize, usize) -> f64) -> Small {
        let mut variance = Small::zeros(self.eta.len(), self.eta.len());
        for right in &self.entries {
            for left in &self.entries {
                variance[(right.predictor, left.predictor)] +=
                    left.value * right.value * covariance(left.parameter, right.parameter);
            }
        }
        variance
    }
}

/// The penalised log-likelihood and its derivatives.
pub struct Totals {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Empty unless it was asked for, which only a model with no random effects may do.
    pub information: Mat<f64>,
}

impl Model<'_> {
    pub fn rows(&self) -> usize {
        self.weights.len()
    }

    pub fn new_row(&self) -> Row {
        let predictors = self.offsets.len();
        Row {
            entries: Vec::new(),
            eta: vec![0.0; predictors],
            observed: [0.0; 2],
            weight: 0.0,
            derivatives: Derivatives::new(predictors),
            outcomes: Outcomes::default(),
        }
    }

    pub fn load(&self, index: usize, parameters: &[f64], row: &mut Row) {
        row.entries.clear();
        row.eta
            .iter_mut()
            .zip(&self.offsets)
            .for_each(|(eta, offset)| *eta = offset[index.min(offset.len() - 1)]);
        for block in &self.blocks {
            let skipped = block.parameter(index, 0) - block.parameters[0];
            let values = block.x.row(index.min(block.x.nrows() - 1));
            for (&value, first) in values.iter().zip(&block.parameters).filter(|entry| *entry.0 != 0.0) {
                row.entries.push(Entry { predictor: block.predictor, parameter: first + skipped, value });
                row.eta[block.predictor] += value * parameters[first + skipped];
            }
        }
        (row.observed, row.weight) =
            ([self.responses[(index, 0)], self.responses[(index, 1)]], self.weights[index]);
    }

    /// Loads a row and returns its weighted log-likelihood. Its score is weighted, and its information is not.
    pub fn differentiate(
        &self,
        index: usize,
        parameters: &[f64],
        wants_information: bool,
        row: &mut Row,
    ) -> f64 {
        self.load(index, parameters, row);
        let evaluate = if wants_information { Law::expand } else { Law::score };
        let mut value = row.weight * evaluate(&self.law, row.observed, &row.eta, &mut row.derivatives);
        for (k, score) in row.derivatives.score.iter_mut().enumerate() {
            let correction = self.corrections.map_or(0.0, |corrections| corrections[(index, k)]);
            *score = row.weight * *score + correction;
            value += correction * row.eta[k];
        }
        value
    }

    /// Adds a row's part in the gradient of −½ ln det of the random effects' information: −½ tr(M ∂W/∂η),
    /// where W is its information and M the `variance` of its predictors given the fixed parameters.
    /// Third derivatives are symmetric, so W need only be differenced along the axes of M.
    pub fn add_determinant_score(&self, row: &Row, variance: &Small, out: &mut [f64]) {
        let mut moved = Derivatives::new(row.eta.len());
        for axis in variance.root().each_row().filter(|axis| dot(axis, axis) > 0.0) {
            let step =
                1e-4 / row.derivatives.information.form(axis).abs().max(dot(axis, axis).min(1.0)).sqrt();
            for by in [step, -step] {
                let mut eta = row.eta.clone();
                add_scaled(&mut eta, by, axis);
                self.law.expand(row.observed, &eta, &mut moved);
                add_scaled(out, -0.25 * row.weight / by, &moved.information.times(axis));
            }
        }
    }

    /// Over all the rows but the ascending ones in `without`.
    pub fn totals(
        &self,
        runtime: &Runtime,
        parameters: &[f64],
        without: &[usize],
        wants_information: bool,
    ) -> Result<Totals> {
        let (count, order) = (parameters.len(), if wants_information { parameters.len() } else { 0 });
        let empty =
            || Totals { value: 0.0, gradient: vec![0.0; count], information: Mat::zeros(order, order) };
        // Each task has its own matrix, so a large one is not split.
        let tasks = if order > 500 { 1 } else { 16 };
        runtime.reserve((tasks + 3) * order * order)?;
        let parts = runtime.map(pieces(self.rows(), self.rows().div_ceil(tasks).max(2048)), |task| {
            let (mut part, mut row) = (empty(), self.new_row());
            for index in task.filter(|index| without.binary_search(index).is_err()) {
                part.value += self.differentiate(index, parameters, wants_information, &mut row);
                row.add_vector(&mut part.gradient, &row.derivatives.score, |parameter| parameter);
                if wants_information {
                    row.add_matrix(&mut part.information, row.weight, &row.derivatives.information, |at| at);
                    runtime.check()?;
                }
            }
            Ok(part)
        })?;
        let mut totals = empty();
        for part in parts {
            totals.value += part.value;
            add_scaled(&mut totals.gradient, 1.0, &part.gradient);
            totals.information += part.information;
        }
        if let Some(penalty) = self.penalty {
            let pull = apply(penalty, &parameters[..penalty.ncols()]);
            totals.value -= 0.5 * dot(&pull, parameters);
            add_scaled(&mut totals.gradient, -1.0, &pull);
            if wants_information {
                let mut part = totals.information.submatrix_mut(0, 0, pull.len(), pull.len());
                part += penalty;
            }
        }
        let effects = &parameters[self.fixed..];
        totals.value -= 0.5 * dot(effects, effects);
        add_scaled(&mut totals.gradient[self.fixed..], -1.0, effects);
        Ok(totals)
    }
}
