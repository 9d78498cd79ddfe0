//! What a GLM adds to the Gaussian kernel run on its working least-squares problem: a p-value
//! from the response's own predictive distribution, and a check of the approximation.

use super::family::{Family, Kind};
use super::weight_drift;
use crate::distribution::student;
use crate::error::Result;
use crate::gaussian::Problem;
use crate::gaussian::deletion::Deletion;
use crate::gaussian::design::{Design, UnitRows};
use crate::gaussian::influence::{Reviser, RowPosterior};
use crate::gaussian::target::Target;
use crate::measures::{Caveat, Measures};
use crate::numeric::dense::{as_column, multiply};
use crate::numeric::roots::root;
use crate::numeric::triangle::BLOCK;
use faer::Mat;

/// Limits on a linear predictor given the rest, in units of the link's curvature: the variance
/// of its fixed part, how far the unit moves that part, and the variance, relative to
/// its own square, that means separation.
const WIDEST: f64 = 0.1;
const FARTHEST: f64 = 0.2;
const SEPARATED: f64 = 100.0;
/// The limit on the variance of the whole linear predictor, random effects included.
const WIDEST_CONDITIONAL: f64 = 0.5;

pub struct Working<'a> {
    pub family: Family,
    /// False for a quasi-likelihood, whose p-values stay Gaussian.
    pub has_likelihood: bool,
    pub responses: &'a [f64],
    pub prior_weights: &'a [f64],
    pub eta: &'a [f64],
    /// The working weights, without the dispersion.
    pub weights: &'a [f64],
    pub dispersion: f64,
    pub auxiliary: f64,
}

impl Reviser for Working<'_> {
    #[inline]
    fn revise_row(&self, posterior: &RowPosterior, target: &Target, measures: &mut Measures) {
        let RowPosterior { row, leverage, fixed_leverage, residual } = *posterior;
        if measures.p_value.is_nan() {
            return;
        }
        let left = (1.0 - leverage).max(1e-12);
        let fixed = fixed_leverage + fixed_leverage * fixed_leverage / left;
        measures.caveat = self
            .doubt(row, fixed, leverage, fixed_leverage * residual / left)
            .or_else(|| weight_drift::doubt_row(self, posterior))
            .or(measures.caveat.filter(|c| *c != Caveat::Delicate));
        if self.has_likelihood && leverage < 1.0 - 1e-9 {
            let mirror = if target.cuts.is_some() {
                mirror_of(measures.p_value, residual / (left * self.dispersion).sqrt())
            } else {
                1.0
            };
            measures.p_value = self.p_value(posterior, mirror);
        } else {
            measures.caveat = measures.caveat.or(self.doubt_tail(&[row], measures.p_value));
        }
    }

    fn revise_group(
        &self,
        problem: &Problem,
        rows: &[usize],
        unit: &UnitRows,
        target: &Target,
        measures: &mut Measures,
    ) -> Result<()> {
        let fixed = problem.design.fixed();
        let (z, _) = unit.values.as_ref().split_at_col(unit.values.ncols() - 1);
        if let [row] = *rows {
            let (leverage, fixed_leverage) = (z.squared_norm_l2(), z.subcols(0, fixed).squared_norm_l2());
            self.revise_row(
                &RowPosterior { row, leverage, fixed_leverage, residual: problem.residuals[row] },
                target,
                measures,
            );
            return Ok(());
        }
        if measures.p_value.is_nan() {
            return Ok(());
        }
        // A group with its own coefficient is judged by the posterior given all the data.
        let every_coefficient = Target::new(Mat::identity(fixed, fixed), vec![0.0; fixed], None);
        let deletion = Deletion::new(unit, &every_coefficient, problem.noise)?;
        let doubt = self
            .doubt_rows(problem.design, rows, deletion.as_ref())
            .or(weight_drift::doubt_group(self, problem.design, rows, unit, target)?)
            .or_else(|| self.doubt_tail(rows, measures.p_value));
        measures.caveat = doubt.or(measures.caveat.filter(|c| *c != Caveat::Delicate));
        Ok(())
    }
}

impl Working<'_> {
    /// `fixed`, `whole` and `shift` describe the row's whitened linear predictor.
    #[inline]
    fn doubt(&self, row: usize, fixed: f64, whole: f64, shift: f64) -> Option<Caveat> {
        let scale = self.family.link.curvature(self.eta[row]).powi(2) / self.weights[row];
        let (fixed, whole) = (fixed * scale * self.dispersion, whole * scale * self.dispersion);
        if fixed > SEPARATED * self.eta[row].powi(2).max(1.0) {
            return Some(Caveat::Separated);
        }
        (fixed > WIDEST || whole > WIDEST_CONDITIONAL || shift * shift * scale > FARTHEST * FARTHEST)
            .then_some(Caveat::NotGaussian)
    }

    /// Skewness γ multiplies the tail at t by about exp(γt³/6). The rows count by their weights.
    fn doubt_tail(&self, rows: &[usize], p_value: f64) -> Option<Caveat> {
        if p_value > 0.02 {
            return None;
        }
        let total: f64 = rows.iter().map(|&row| self.weights[row]).sum();
        let part = |&row: &usize| {
            let skewness = self.family.skewness(
                self.prior_weights[row],
                self.family.mean(self.eta[row]),
                self.auxiliary,
            );
            skewness.abs() * (self.weights[row] / total).powf(1.5)
        };
        let t = (-2.0 * p_value.max(1e-12).ln()).sqrt();
        (rows.iter().map(part).sum::<f64>() * t.powi(3) / 6.0 > 1.5).then_some(Caveat::SkewedTail)
    }

    /// Judges the posterior at these rows, after a deletion that targets every whitened coefficient.
    pub fn doubt_rows(&self, design: &Design, rows: &[usize], deletion: Option<&Deletion>) -> Option<Caveat> {
        let (mut doubts, mut zeros) = (Vec::new(), Vec::new());
        for block in rows.chunks(BLOCK) {
            let mut z = Mat::zeros(block.len(), design.fixed());
            design.fill_rows(block, z.as_mut());
            let changes = deletion.map(|d| {
                (multiply(z.as_ref(), d.spread.transpose()), multiply(z.as_ref(), as_column(&d.shift)))
            });
            for (k, &row) in block.iter().enumerate() {
                let (resolved, shift) = changes
                    .as_ref()
                    .map_or((0.0, 0.0), |(spread, shift)| (spread.row(k).squared_norm_l2(), shift[(k, 0)]));
                let own = z.row(k).squared_norm_l2();
                let mut whole = [own];
                if let Some(random) = design.random() {
                    random.add_leverage(row, &mut whole, &mut zeros);
                }
                doubts.extend(self.doubt(row, own + resolved, whole[0], shift));
            }
        }
        // A few extreme rows do not spoil a large group.
        doubts
            .iter()
            .find(|doubt| **doubt == Caveat::Separated)
            .or(doubts.first().filter(|_| 10 * doubts.len() > rows.len()))
            .copied()
    }

    /// The predictive probability of a response as far from its mean as the observed one, or
    /// `mirror` times as far on the other side.
    fn p_value(&self, posterior: &RowPosterior, mirror: f64) -> f64 {
        let row = posterior.row;
        let odds = posterior.leverage / (1.0 - posterior.leverage);
        let centre = self.eta[row] - odds * posterior.residual / self.weights[row].sqrt();
        let spread = (odds * self.dispersion / self.weights[row]).sqrt();
        // The grid must resolve both the link and the response's own distribution.
        let sharpness = odds.sqrt().max(spread * self.family.link.curvature(centre));
        let average = |f: &dyn Fn(f64) -> f64| {
            if sharpness < 0.03 {
                return 0.5 * (f(centre - spread) + f(centre + spread));
            }
            let step = (0.9 / sharpness.max(1.0)).max(0.02);
            let count = (8.0 / step) as i32;
            let nodes = (-count..=count)
                .map(|k| f64::from(k) * step)
                .filter(|x| self.family.allows(centre + spread * x));
            let (total, mass) = nodes.fold((0.0, 0.0), |(total, mass), x| {
                let density = (-0.5 * x * x).exp();
                (total + density * f(centre + spread * x), mass + density)
            });
            total / mass
        };
        let (response, weight) = (self.responses[row], self.prior_weights[row]);
        let mean = average(&|eta| self.family.expectation(eta, weight));
        let other = mean - mirror * (response - mean);
        let ends = (response.min(other), response.max(other));
        if self.family.kind == Kind::Binomial && weight == 1.0 {
            return if ends.0 > -1e-9 { 1.0 - mean } else { 0.0 }
                + if ends.1 < 1.0 + 1e-9 { mean } else { 0.0 };
        }
        average(&|eta| self.family.tails(ends, weight, eta, self.auxiliary)).min(1.0)
    }
}

/// Cross-entropy is not symmetric: this is how far on the other side, relative to `t`, a
/// response is equally influential, recovered from the Gaussian p-value.
fn mirror_of(p_value: f64, t: f64) -> f64 {
    let ln_upper = |x: f64| student::ln_upper(x, f64::INFINITY);
    let other = p_value - ln_upper(t.abs()).exp();
    if other <= 1e-9 * p_value {
        return 1e9;
    }
    let gap = |x: f64| other.ln() - ln_upper(x);
    if t == 0.0 || gap(0.0) >= 0.0 {
        0.0
    } else {
        root(gap, (0.0, gap(0.0)), (40.0, gap(40.0)), 1e-9) / t.abs()
    }
}
