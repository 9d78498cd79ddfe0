//! Normal scores drawn wider than they occur, in the directions that make a group influential.
//!
//! Each lane has its own way of widening, and a case is weighted by the density of them all (the
//! balance heuristic of Veach and Guibas), so that no weight is large.

use super::lanes::LANES;
use crate::error::Result;
use crate::numeric::dense::{eigen, gram};
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;

/// The leading scores are those of the group's own effects, on which its information depends.
const EFFECTS: usize = 2;

#[derive(Clone, Copy)]
pub enum Way {
    /// The standard deviation of the leading effects' scores.
    Effects(f64),
    /// The squared length of all the scores, raised by this many of its standard deviations.
    Everything(f64),
    /// The factor by which an exponential tilt raises the first-order gain.
    Gain(f64),
}

pub struct Widening {
    effects: usize,
    /// The principal axes of the first-order shift, as rows.
    axes: Small,
    /// For each lane, the standard deviations: of the effects, of everything, and along each axis.
    scales: [(f64, f64, Vec<f64>); LANES],
}

impl Widening {
    /// `sources` has a row per score, of which the first `rank` are the predictors'.
    pub fn new(sources: &Small, rank: usize, ways: [Way; LANES]) -> Result<Self> {
        let (values, vectors) = eigen(gram(sources.view()).as_ref())?;
        let largest = values.last().copied().unwrap_or(0.0);
        let (mut axes, mut shares) = (Small::zeros(0, sources.rows), Vec::new());
        for (index, value) in values.iter().enumerate().filter(|entry| *entry.1 > 0.01 * largest) {
            axes.values
                .extend(sources.times(vectors.col_as_slice(index)).iter().map(|entry| entry / value.sqrt()));
            axes.rows += 1;
            shares.push(value / largest);
        }
        let tilted = |factor: f64| {
            let variances = |tilt: f64| shares.iter().map(move |share| 1.0 / (1.0 - tilt * share));
            let (mut low, mut high) = (0.0, 0.999);
            for _ in 0..16 {
                let tilt = 0.5 * (low + high);
                let excess: f64 =
                    variances(tilt).zip(&shares).map(|(variance, share)| share * (variance - factor)).sum();
                *(if excess > 0.0 { &mut high } else { &mut low }) = tilt;
            }
            variances(low).map(f64::sqrt).collect()
        };
        let everything = |rise: f64| (1.0 + rise * (2.0 / sources.rows as f64).sqrt()).sqrt();
        let scales = ways.map(|way| match way {
            Way::Effects(sd) => (sd, 1.0, Vec::new()),
            Way::Everything(rise) => (1.0, everything(rise), Vec::new()),
            Way::Gain(factor) if shares.is_empty() => (1.0, everything(factor.min(30.0) - 1.0), Vec::new()),
            Way::Gain(factor) => (1.0, 1.0, tilted(factor)),
        });
        Ok(Self { effects: rank.min(EFFECTS), axes, scales })
    }

    /// Widens standard normal scores in this lane's way, and returns their weight.
    #[inline(always)]
    pub fn widen(&self, lane: usize, scores: &mut [f64]) -> f64 {
        let (effects, everything, along) = &self.scales[lane];
        scores[..self.effects].iter_mut().for_each(|score| *score *= effects);
        scores.iter_mut().for_each(|score| *score *= everything);
        for (index, sd) in along.iter().enumerate() {
            let axis = self.axes.row(index);
            add_scaled(scores, (sd - 1.0) * dot(axis, scores), axis);
        }
        let (leading, coordinates) = (&scores[..self.effects], self.axes.times(scores));
        let (leading_squares, squares) = (dot(leading, leading), dot(scores, scores));
        let ratio = |(effects, everything, along): &(f64, f64, Vec<f64>)| {
            let rise = |sd: f64, squares: f64| 0.5 * squares * (1.0 - 1.0 / (sd * sd));
            let exponent = rise(*effects, leading_squares)
                + rise(*everything, squares)
                + along.iter().zip(&coordinates).map(|(sd, x)| rise(*sd, x * x)).sum::<f64>();
            let volume = effects.powi(self.effects as i32) * everything.powi(scores.len() as i32);
            exponent.exp() / (volume * along.iter().product::<f64>())
        };
        LANES as f64 / self.scales.iter().map(ratio).sum::<f64>()
    }
}
