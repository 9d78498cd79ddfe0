//! A GLM's estimate without a unit, for the units that one step of Fisher scoring understates.
//!
//! Work in the kernel's whitened coordinates u, which are zero at the fit. The linear predictor
//! moves by Zu/√w, and Z'Z + P = I for whatever quadratic penalty P the model has, be it a
//! smooth's or the random effects'. With r(u) the working residuals, the fit balances Z'r(0)
//! against the penalty's pull, so without the unit's rows the gradient is
//!
//!   Z'(r_rest(u) − r(0)) − Pu = Z'(r_rest(u) − r(0) + Zu) − u.
//!
//! Its root is found by BFGS, starting from one step's inverse Hessian. An iteration costs two
//! products with the design, and nothing is refactorised.

use super::working::Working;
use crate::error::Result;
use crate::gaussian::deletion::LOST;
use crate::gaussian::design::Design;
use crate::gaussian::specification::Setup;
use crate::numeric::bfgs::{History, line_search};
use crate::numeric::dense::{as_column, cholesky, column, eigen, gram, multiply, multiply_into, solve_lower};
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::Runtime;
use faer::{Accum, Mat};

const MOST_STEPS: usize = 200;
/// On the last step, relative to the whole change. Convergence is superlinear by then.
const TOLERANCE: f64 = 1e-6;
/// A linear predictor whose variance is this many times its square has no finite estimate. It is
/// ten times the limit at which `working` suspects that, to let near separation be iterated.
const UNBOUNDED: f64 = 1e3;

pub enum Iterated {
    Found {
        coefficients: Vec<f64>,
        covariance: Option<Mat<f64>>,
        /// For one row, under quadratic loss: one step misplaces a gross outlier's predictive law.
        p_value: Option<f64>,
    },
    /// The other rows are separated.
    Unbounded,
    /// The optimum is at the edge of the family's range, or was not reached.
    NotFound,
}

/// (I − Z'Z)⁻¹ for the unit's rows Z, as I + V' diag(gains) V on the `columns` that they touch.
/// A direction that is lost with the unit is projected out.
struct OneStep {
    columns: Vec<usize>,
    axes: Mat<f64>,
    gains: Vec<f64>,
}

impl OneStep {
    fn new(runtime: &Runtime, setup: &Setup, rows: &[usize]) -> Result<Self> {
        let (design, fixed) = (setup.problem.design, setup.problem.design.fixed());
        let unit = design.unit(runtime, rows, setup.problem.residuals)?;
        let z = unit.values.subcols(0, unit.values.ncols() - 1);
        let (leverages, directions) = eigen(gram(z.transpose()).as_ref())?;
        Ok(Self {
            columns: (0..fixed).chain(unit.support.iter().map(|node| fixed + node)).collect(),
            axes: multiply(z.transpose(), directions.as_ref()),
            gains: leverages
                .iter()
                .map(|h| if 1.0 - h > LOST { 1.0 / (1.0 - h) } else { -1.0 / h })
                .collect(),
        })
    }

    fn apply(&self, values: &mut [f64]) {
        let local: Vec<f64> = self.columns.iter().map(|&j| values[j]).collect();
        for (k, gain) in self.gains.iter().enumerate() {
            let axis = self.axes.col_as_slice(k);
            let size = gain * dot(axis, &local);
            self.columns.iter().zip(axis).for_each(|(&j, entry)| values[j] += size * entry);
        }
    }
}

/// The likelihood of the rows that remain.
struct Rest<'a> {
    working: &'a Working<'a>,
    /// 1/√w, or zero for the unit's rows.
    eta_scales: Vec<f64>,
    /// r(0), the unit's rows included.
    fitted_residuals: Vec<f64>,
}

impl<'a> Rest<'a> {
    fn new(working: &'a Working<'a>, setup: &Setup, rows: &[usize]) -> Self {
        let eta_scales =
            working.weights.iter().map(|&weight| if weight > 0.0 { weight.sqrt().recip() } else { 0.0 });
        let count = working.weights.len();
        let mut rest = Self { working, eta_scales: eta_scales.collect(), fitted_residuals: vec![0.0; count] };
        let mut residuals = vec![0.0; count];
        rest.imbalance(&rest.fitted_residuals, &rest.fitted_residuals, 0.0, &mut residuals);
        rest.fitted_residuals = residuals;
        for &row in rows {
            rest.eta_scales[row] = 0.0;
            // A mixed model's rows also take their part of the log determinant with them.
            if setup.problem.design.random().is_some() {
                rest.fitted_residuals[row] = setup.problem.residuals[row];
            }
        }
        rest
    }

    /// Writes r_rest − r(0) + Zu, at Zu = `moved` + `length` × `along`. It is NaN out of range.
    fn imbalance(&self, moved: &[f64], along: &[f64], length: f64, out: &mut [f64]) {
        let (working, scale, count) = (self.working, self.working.score_scale(), out.len());
        let [eta, responses, trials, eta_scales, fitted, moved, along] = [
            working.eta,
            working.responses,
            working.prior_weights,
            &self.eta_scales,
            &self.fitted_residuals,
            moved,
            along,
        ]
        .map(|values| &values[..count]);
        working.family.specialise(
            #[inline(always)]
            |family| {
                for row in 0..count {
                    let whitened = moved[row] + length * along[row];
                    let eta = eta[row] + whitened * eta_scales[row];
                    let score = family.scoring(responses[row], trials[row], eta, working.auxiliary).0;
                    let score = if family.allows(eta) { score } else { f64::NAN };
                    out[row] = score * scale * eta_scales[row] - fitted[row] + whitened;
                }
            },
        );
    }

    /// Whether moving `along` with this curvature shows that some predictor is undetermined.
    fn is_unbounded(&self, moved: &[f64], along: &[f64], curvature: f64) -> bool {
        let limit = UNBOUNDED * curvature / self.working.dispersion;
        let exceeds = |(((eta, eta_scales), moved), along): (((&f64, &f64), &f64), &f64)| {
            (along * eta_scales).powi(2) > limit * (eta + moved * eta_scales).powi(2).max(1.0)
        };
        self.working.family.is_discrete()
            && self.working.eta.iter().zip(&self.eta_scales).zip(moved).zip(along).any(exceeds)
    }

    /// The relative change in a row's Fisher information at Zu = `moved`.
    fn gained(&self, row: usize, moved: &[f64]) -> f64 {
        let working = self.working;
        let eta = working.eta[row] + moved[row] * self.eta_scales[row];
        let information = working.family.scoring(0.0, working.prior_weights[row], eta, working.auxiliary).1;
        information * working.score_scale() * self.eta_scales[row].powi(2) - 1.0
    }

    /// z'H⁻¹z for a row z of the design and the information H at Zu = `moved`, by conjugate
    /// gradients. The error is of the order of the square of the last residual. `None` if they do not converge.
    fn variance_of(&self, design: &Design, start: &OneStep, moved: &[f64], row: usize) -> Option<f64> {
        let gains: Vec<f64> = (0..moved.len()).map(|row| self.gained(row, moved)).collect();
        let mut values = vec![0.0; moved.len()];
        values[row] = 1.0;
        let mut residual = design.transposed_times(&values);
        let (mut direction, mut variance, mut previous) = (vec![0.0; residual.len()], 0.0, 1.0);
        for _ in 0..MOST_STEPS {
            let mut next = residual.clone();
            start.apply(&mut next);
            let size = dot(&next, &residual);
            if size <= 1e-5 * variance {
                return Some(variance);
            }
            add_scaled(&mut next, size / previous, &direction);
            (direction, previous) = (next, size);
            let weighted: Vec<f64> =
                design.times(&direction).iter().zip(&gains).map(|(a, gain)| a * gain).collect();
            let mut image = design.transposed_times(&weighted);
            add_scaled(&mut image, 1.0, &direction);
            let length = size / dot(&direction, &image);
            variance += length * size;
            add_scaled(&mut residual, -length, &image);
        }
        None
    }

    /// The coefficients' covariance at Zu = `moved`, from Fisher's information there.
    fn covariance(&self, setup: &Setup, start: &OneStep, moved: &[f64]) -> Result<Option<Mat<f64>>> {
        let (working, p) = (self.working, setup.coefficients.len());
        let mut information = Mat::<f64>::identity(p, p);
        setup.problem.for_each_block(0..moved.len(), |block| {
            let gains: Vec<f64> = block.rows.map(|row| self.gained(row, moved)).collect();
            let weighted = Mat::from_fn(gains.len(), p, |i, j| gains[i] * block.fixed[(i, j)]);
            multiply_into(information.as_mut(), Accum::Add, weighted.transpose(), block.fixed);
            Ok(())
        })?;
        // No identified target loads on a lost direction, so any information will do there.
        for lost in (0..start.gains.len()).filter(|&k| start.gains[k] < 0.0).map(|k| start.axes.subcols(k, 1))
        {
            multiply_into(information.as_mut(), Accum::Add, lost, lost.transpose());
        }
        Ok(cholesky(information.as_ref()).map(|root| {
            let mut half = setup.transform.transpose().to_owned();
            solve_lower(root.as_ref(), half.as_mut());
            multiply(half.transpose(), half.as_ref()) * working.dispersion
        }))
    }
}

impl Working<'_> {
    /// The fixed coefficients without these rows, at the fitted variances and auxiliary parameter.
    /// A model with random effects gets no covariance.
    pub fn iterate(
        &self,
        runtime: &Runtime,
        setup: &Setup,
        rows: &[usize],
        with_covariance: bool,
    ) -> Result<Iterated> {
        let design = setup.problem.design;
        runtime.reserve(5 * design.rows())?;
        let (rest, start) = (Rest::new(self, setup, rows), OneStep::new(runtime, setup, rows)?);
        let (mut position, mut moved) = (vec![0.0; design.columns()], vec![0.0; design.rows()]);
        let mut imbalance = moved.clone();
        rows.iter().for_each(|&row| imbalance[row] = -rest.fitted_residuals[row]);
        let mut gradient = design.transposed_times(&imbalance);
        let mut history = History::default();
        for _ in 0..MOST_STEPS {
            runtime.check()?;
            let mut step = history.ascent(&gradient, |values| start.apply(values));
            let (size, overlap, initial) = (dot(&step, &step), dot(&step, &position), dot(&step, &gradient));
            if size <= TOLERANCE.powi(2) * dot(&position, &position) + 1e-24 * self.dispersion {
                add_scaled(&mut position, 1.0, &step);
                let change = multiply(setup.transform.as_ref(), as_column(&position[..design.fixed()]));
                let mut coefficients = setup.coefficients.to_vec();
                add_scaled(&mut coefficients, 1.0, column(change.as_ref(), 0));
                let is_wanted = with_covariance && design.random().is_none();
                let covariance = if is_wanted { rest.covariance(setup, &start, &moved)? } else { None };
                let has_tail = self.has_likelihood && setup.target.cuts.is_none() && start.gains[0] > 0.0;
                let p_value = match *rows {
                    [row] if has_tail => {
                        let centre = self.centre(row) + moved[row] / self.weights[row].sqrt();
                        let Some(odds) = rest.variance_of(design, &start, &moved, row) else { break };
                        Some(self.p_value(row, centre, odds, 1.0))
                    }
                    _ => None,
                };
                return Ok(Iterated::Found { coefficients, covariance, p_value });
            }
            let along = design.times(&step);
            let slope = |length: f64| {
                rest.imbalance(&moved, &along, length, &mut imbalance);
                dot(&along, &imbalance) - overlap - length * size
            };
            let Some((length, last)) = line_search(initial, slope) else { break };
            add_scaled(&mut moved, length, &along);
            if rest.is_unbounded(&moved, &along, (initial - last) / length) {
                return Ok(Iterated::Unbounded);
            }
            step.iter_mut().for_each(|value| *value *= length);
            add_scaled(&mut position, 1.0, &step);
            let mut fall = std::mem::replace(&mut gradient, design.transposed_times(&imbalance));
            add_scaled(&mut gradient, -1.0, &position);
            add_scaled(&mut fall, -1.0, &gradient);
            history.push(step, fall);
        }
        Ok(Iterated::NotFound)
    }
}
