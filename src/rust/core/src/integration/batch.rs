//! Many rows tilted at once, by fixed rules that vectorise across the rows.

use super::response::Response;
use super::tilt::{Normal, Tilted, rule};
use crate::numeric::simd::{dispatch, exp};

/// Rows that share a rule, as columns.
#[derive(Default)]
pub struct Batch {
    pub rows: Vec<usize>,
    responses: Vec<f64>,
    weights: Vec<f64>,
    /// Where the rule is placed.
    centres: Vec<f64>,
    sds: Vec<f64>,
    /// The belief to be tilted.
    means: Vec<f64>,
    precisions: Vec<f64>,
}

impl Batch {
    pub fn clear(&mut self) {
        self.rows.clear();
        let Self { responses, weights, centres, sds, means, precisions, .. } = self;
        [responses, weights, centres, sds, means, precisions].into_iter().for_each(Vec::clear);
    }

    #[inline(always)]
    pub fn push(&mut self, row: usize, (y, weight): (f64, f64), before: Normal, (centre, sd): (f64, f64)) {
        self.rows.push(row);
        self.responses.push(y);
        self.weights.push(weight);
        self.centres.push(centre);
        self.sds.push(sd);
        self.means.push(before.mean);
        self.precisions.push(1.0 / before.variance);
    }

    /// Each row's tilt by the rule of this `grade`. It is right only if it lies near the rule's place.
    pub fn tilt(&self, response: Response, grade: usize) -> impl Iterator<Item = Tilted> {
        let count = self.rows.len();
        let [mut tops, mut heights, mut masses, mut firsts, mut seconds] = [(); 5].map(|()| vec![0.0; count]);
        self.heights(response, 0.0, &mut tops);
        for &(x, ln_weight) in rule(grade) {
            self.heights(response, x, &mut heights);
            add_masses((x, ln_weight), &heights, &tops, &mut masses, &mut firsts, &mut seconds);
        }
        (0..count).map(move |i| {
            let (sd, first) = (self.sds[i], firsts[i] / masses[i]);
            let variance = sd * sd * (seconds[i] / masses[i] - first * first);
            let before = Normal { mean: self.means[i], variance: 1.0 / self.precisions[i] };
            let ln_mass = tops[i] + (masses[i] * sd * self.precisions[i].sqrt()).ln();
            Tilted::new(before, ln_mass, Normal { mean: self.centres[i] + sd * first, variance })
        })
    }

    /// The log of each row's tilted density, `x` standard deviations from its centre.
    fn heights(&self, response: Response, x: f64, out: &mut [f64]) {
        out.iter_mut()
            .zip(&self.centres)
            .zip(&self.sds)
            .for_each(|((eta, centre), sd)| *eta = centre + sd * x);
        response.weigh(&self.responses, &self.weights, &self.means, &self.precisions, out);
    }
}

#[inline(never)]
fn add_masses(
    point: (f64, f64),
    heights: &[f64],
    tops: &[f64],
    masses: &mut [f64],
    firsts: &mut [f64],
    seconds: &mut [f64],
) {
    dispatch(
        #[inline(always)]
        || {
            let ((x, ln_weight), count) = (point, heights.len());
            let (tops, masses, firsts, seconds) =
                (&tops[..count], &mut masses[..count], &mut firsts[..count], &mut seconds[..count]);
            for i in 0..count {
                let mass = exp(heights[i] - tops[i] + ln_weight);
                masses[i] += mass;
                firsts[i] += mass * x;
                seconds[i] += mass * x * x;
            }
        },
    );
}
