//! From a deletion to RVSI, PVSI, EVOIR and the p-value.

use super::Noise;
use super::deletion::{DELICATE, Deletion, LOST, has_cancelled};
use super::target::Target;
use crate::distribution::mixture::upper_tail;
use crate::distribution::student::Tail;
use crate::error::Result;
use crate::hypothesis::classes::{Cuts, Probabilities};
use crate::hypothesis::{self, Outcome};
use crate::measures::{Caveat, Measures};
use crate::numeric::simd::{dispatch, dot, exp};

pub struct Scorer<'a> {
    target: &'a Target,
    noise: Noise,
    /// Of the posterior without one row, and of that given all the data.
    row_tail: Tail,
    full_tail: Tail,
    pub(super) classes: Option<Probabilities>,
}

/// What a deletion comes to once its directions no longer matter.
struct Effect {
    /// The shift of the first component, and where that leaves it.
    shift: f64,
    location: f64,
    distance: f64,
    resolved: f64,
    rest: Noise,
    degrees: f64,
    is_delicate: bool,
}

impl<'a> Scorer<'a> {
    pub fn new(target: &'a Target, noise: Noise) -> Self {
        let classes = target.ln_probabilities(noise, None).map(|ln| Probabilities::from_ln(&ln));
        Self {
            target,
            noise,
            row_tail: Tail::new(noise.df() - 1.0),
            full_tail: Tail::new(noise.df()),
            classes,
        }
    }

    pub fn unit(&self, deletion: Option<&Deletion>) -> Result<Measures> {
        let Some(deletion) = deletion else { return Ok(Measures::missing(Caveat::Unidentified)) };
        let effect = Effect {
            shift: deletion.shift[0],
            location: deletion.location[0],
            distance: dot(&deletion.shift, &deletion.shift),
            resolved: deletion.spread.squared_norm_l2(),
            rest: deletion.noise,
            degrees: deletion.degrees,
            is_delicate: deletion.is_delicate,
        };
        let spectrum = if self.target.cuts.is_none() && effect.resolved > 0.0 {
            deletion.spectrum()?
        } else {
            Vec::new()
        };
        let measures =
            self.score(&effect, |scaled| upper_tail(&spectrum, effect.rest.df(), scaled).checked());
        Ok(Measures {
            caveat: measures.caveat.or((deletion.lost > 0).then_some(Caveat::OwnCoefficient)),
            ..measures
        })
    }

    /// The kernel in scalars, for a row whose loadings have this first entry and squared norm.
    /// `None` if a direction is lost with the row, which needs the general kernel.
    /// The p-value is not ready until [`Self::finish_rows`] has run.
    #[inline(always)]
    pub fn row(&self, leverage: f64, residual: f64, loading: f64, loading_square: f64) -> Option<Measures> {
        let left = 1.0 - leverage;
        if left <= LOST {
            return None;
        }
        let deleted_residual = residual / left;
        let rest = self.noise.without(residual * deleted_residual, 1.0);
        let effect = Effect {
            shift: loading * deleted_residual,
            location: self.target.centre[0] - loading * deleted_residual,
            distance: loading_square * deleted_residual * deleted_residual,
            resolved: loading_square / left,
            rest,
            degrees: 1.0,
            is_delicate: left < DELICATE || has_cancelled(self.noise, rest),
        };
        Some(self.score(&effect, |scaled| Some(scaled / effect.resolved)))
    }

    /// Turns rows' squared t statistics into p-values. In a loop of their own, the table
    /// look-ups of neighbouring rows overlap.
    pub fn finish_rows(&self, rows: &mut [Option<Measures>]) {
        if self.target.cuts.is_some() {
            return;
        }
        let ln_tails: Vec<f64> = rows
            .iter()
            .map(|row| row.map_or(0.0, |row| self.row_tail.ln_beyond(row.p_value.sqrt())))
            .collect();
        let mut tails = ln_tails.clone();
        dispatch(
            #[inline(always)]
            || {
                for tail in &mut tails {
                    *tail = exp(*tail);
                }
            },
        );
        for ((row, tail), ln_tail) in rows.iter_mut().zip(tails).zip(ln_tails) {
            if let Some(row) = row {
                // The quick exponential gives up before a double does.
                row.p_value = (2.0 * if tail > 0.0 { tail } else { ln_tail.exp() }).clamp(0.0, 1.0);
            }
        }
    }

    /// The classes without a row and with it, if the posterior is proper on both sides.
    pub fn row_classes(
        &self,
        leverage: f64,
        residual: f64,
        loading: f64,
    ) -> Option<(Probabilities, Probabilities)> {
        let left = 1.0 - leverage;
        let rest = self.noise.without(residual * residual / left, 1.0);
        let scale = (rest.variance() * (self.target.size + loading * loading / left)).sqrt();
        let cuts = self.target.cuts?.standardised(self.target.centre[0] - loading * residual / left, scale);
        let without =
            (rest.df() >= 1.0 && scale > 0.0).then(|| cuts.probabilities(|t| self.row_tail.ln_beyond(t)));
        without.zip(self.classes)
    }

    /// Likewise for any unit.
    pub fn classes(&self, deletion: Option<&Deletion>) -> Option<(Probabilities, Probabilities)> {
        let without = self.target.ln_probabilities(self.noise, Some(deletion?))?;
        Some((Probabilities::from_ln(&without), self.classes?))
    }

    /// `tail` gives the p-value of RVSI / s² under quadratic loss.
    #[inline(always)]
    fn score(&self, effect: &Effect, tail: impl Fn(f64) -> Option<f64>) -> Measures {
        let (df, variance) = (effect.rest.df(), effect.rest.variance());
        // A hypothesis also depends on σ, of which every row says something.
        let informs_scale = self.target.cuts.is_some() && df.is_finite() && effect.degrees > 0.0;
        if self.target.is_negligible(effect.resolved) && !informs_scale {
            return Measures::no_effect();
        }
        let unscored = |caveat| {
            let rvsi = if self.target.cuts.is_some() { f64::NAN } else { effect.distance };
            Measures { rvsi, ..Measures::missing(caveat) }
        };
        if df < 1.0 {
            return unscored(Caveat::FewDegrees);
        }
        if effect.is_delicate && effect.rest.squares() < LOST * self.noise.squares() {
            return unscored(Caveat::Delicate);
        }
        if variance <= 0.0 {
            return unscored(Caveat::PerfectRest);
        }
        let mut measures = match self.target.cuts {
            Some(cuts) => self.cross_entropy(cuts, effect),
            None => {
                let pvsi = effect.rest.expected_variance() * effect.resolved;
                let p_value = tail(effect.distance / variance);
                let caveat = if df <= 2.0 {
                    Some(Caveat::FewDegrees)
                } else {
                    p_value.is_none().then_some(Caveat::Unconverged)
                };
                Measures {
                    rvsi: effect.distance,
                    pvsi,
                    evoir: effect.distance / pvsi,
                    p_value: p_value.unwrap_or(f64::NAN),
                    caveat,
                }
            }
        };
        if effect.is_delicate {
            measures.caveat = Some(Caveat::Delicate);
        }
        measures
    }

    fn cross_entropy(&self, cuts: Cuts, effect: &Effect) -> Measures {
        let (df, variance, remaining) = (effect.rest.df(), effect.rest.variance(), self.target.size);
        let before = cuts.standardised(effect.location, (variance * (remaining + effect.resolved)).sqrt());
        let t = if effect.resolved > 0.0 { effect.shift / (variance * effect.resolved).sqrt() } else { 0.0 };
        let outcome = Outcome {
            cuts: cuts.standardised(self.target.centre[0], (self.noise.variance() * remaining).sqrt()),
            t,
            share: ((df + t * t) * variance / self.noise.squares()).min(1.0),
        };
        hypothesis::measures(before, df, &self.full_tail, effect.resolved, remaining, outcome)
    }
}
