//! Each unit's change, PVSI and p-value in a Cox model.

use super::Cox;
use super::deletion::WHOLE;
use super::risk_sets::{RiskSets, View};
use super::spell::{Fates, Follower, ln_followed};
use crate::error::Result;
use crate::likelihood::expansion::shortened;
use crate::likelihood::prospect::Information;
use crate::likelihood::{Effect, TIED};
use crate::numeric::dense::{apply, multiply};
use crate::numeric::quadrature::hermite_rule;
use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::{Runtime, pieces};
use crate::units::Units;
use faer::MatRef;

/// A unit with more leverage than this is refitted. Leverages sum to about p, so few have it.
pub const DEMANDING: f64 = 0.15;
/// A log risk with less variance than this, given the rest, is as good as known.
const KNOWN: f64 = 0.02;
const NORMAL_RULE: [(f64, f64); 5] = hermite_rule();

pub(super) struct Analysis<'a> {
    pub runtime: &'a Runtime,
    pub follower: Follower<'a>,
    /// The loss's contrasts of the whitened coefficients, and the predictors through them.
    pub target: MatRef<'a, f64>,
    targeted: View<'a>,
    next: Option<&'a [i32]>,
    /// The rows of the stratum that each step closes.
    pub strata: Units,
}

impl Cox<'_> {
    /// `next` is each row's successor in its spell, counted from one, or zero.
    pub fn effects(
        &self,
        runtime: &Runtime,
        units: &Units,
        next: Option<&[i32]>,
        contrasts: MatRef<'_, f64>,
    ) -> Result<Vec<Effect>> {
        runtime
            .reserve(self.order() * (4 * self.is_closing.len() + self.data.eta.len() + 3 * units.count()))?;
        let (sets, target) = (RiskSets::new(self), multiply(shortened(contrasts).as_ref(), self.data.root));
        let [predictors, moments] = sets.project(self, target.as_ref());
        let closing: Vec<i32> = self.data.closing.iter().map(|step| step + 1).collect();
        let analysis = Analysis {
            runtime,
            follower: Follower { cox: self, sets: &sets, ln_followed: &ln_followed(self, next) },
            target: target.as_ref(),
            targeted: View { predictors: predictors.as_ref(), moments: moments.as_ref() },
            next,
            strata: Units::from_codes(&closing, self.is_closing.len()),
        };
        let parts = runtime.map(pieces(units.count(), units.count().div_ceil(256).max(1)), |task| {
            let mut fates = Fates::default();
            let effect = |unit| {
                runtime.check()?;
                let rows = units.rows(unit);
                match &analysis.spells(rows)[..] {
                    [spell] => analysis.spell_effect(spell, &mut fates),
                    spells => analysis.group_effect(rows, spells, &mut fates),
                }
            };
            task.map(effect).collect::<Result<Vec<_>>>()
        })?;
        Ok(parts.into_iter().flatten().collect())
    }
}

impl Analysis<'_> {
    /// Splits ascending rows into spells.
    fn spells(&self, rows: &[usize]) -> Vec<Vec<usize>> {
        let after = |place: &usize| {
            let row = usize::try_from(self.next?[rows[*place]] - 1).ok()?;
            rows.binary_search(&row).ok()
        };
        let mut is_first = vec![true; rows.len()];
        (0..rows.len()).filter_map(|place| after(&place)).for_each(|place| is_first[place] = false);
        let spell = |first| std::iter::successors(Some(first), after).map(|place| rows[place]).collect();
        (0..rows.len()).filter(|&place| is_first[place]).map(spell).collect()
    }

    /// The whitened change and the coefficients' by a refit, or by this one `step` if that fails.
    pub fn refitted(&self, rows: &[usize], rest: &Information, step: Vec<f64>) -> Result<[Vec<f64>; 2]> {
        let cox = self.follower.cox;
        Ok(cox.optimum(self.runtime, rows, rest)?.map_or_else(
            || {
                let mut change = apply(cox.data.root, &step);
                rest.blank_lost(cox.data.root, &mut change);
                [step, change]
            },
            |(point, distance)| {
                [point, distance.estimate].map(|values| values.iter().map(|value| -value).collect())
            },
        ))
    }

    /// A spell's information is nearly E zz', for E its expected events and z its distance from the others.
    /// With v = z'z, an outcome with score s would therefore move the rest's estimate by s/(1 − Ev + E*v),
    /// where E is as fitted and E* is the outcome's own.
    fn spell_effect(&self, rows: &[usize], fates: &mut Fates) -> Result<Effect> {
        let Follower { cox, sets, .. } = self.follower;
        let view = sets.view(cox);
        let (mut leverage, mut variance, mut distances) = (0.0, 0.0, Vec::new());
        for &row in rows {
            let (entry, exit) = cox.span(row);
            let until = exit.max(entry + 1).min(cox.data.closing[row] as usize);
            let (events, hazard) = sets.between(entry, until);
            let left = 1.0 - if exit > entry { sets.risks[row] * hazard / events } else { 0.0 };
            let deviation = view.deviation(row, (entry, until), hazard);
            let is_compared = until > entry && left > WHOLE;
            let distance: Vec<f64> =
                deviation.map(|value| if is_compared { value / left } else { 0.0 }).collect();
            variance = dot(&distance, &distance);
            leverage += if exit > entry { sets.risks[row] * hazard * left * variance } else { 0.0 };
            distances.push(distance);
        }
        let left = (1.0 - leverage).max(0.05);
        let step: Vec<f64> = cox.lost_score(sets, rows, None).iter().map(|score| score / left).collect();
        let [step, change] = if leverage > DEMANDING {
            self.refitted(rows, &Information::new(cox.expand(rows).2)?, step)?
        } else {
            let change = cox.data.root.row_iter().map(|row| row.iter().zip(&step).map(|(a, b)| a * b).sum());
            let change = change.collect();
            [step, change]
        };

        let factor = |distance: &Vec<f64>| (-dot(distance, &step)).clamp(-30.0, 30.0).exp();
        self.follower.follow(self.targeted, rows, &distances.iter().map(factor).collect::<Vec<_>>(), fates);
        let uncertainty = variance / left;
        let mut chances = vec![0.0; fates.exposures.len()];
        for &(node, weight) in if uncertainty > KNOWN { &NORMAL_RULE[..] } else { &[(0.0, 1.0)] } {
            add_scaled(&mut chances, weight, &fates.chances((node * uncertainty.sqrt()).min(30.0).exp()));
        }
        let outcomes = fates.scores.chunks_exact(self.target.nrows()).zip(&fates.exposures);
        let losses: Vec<f64> = outcomes
            .map(|(score, exposure)| dot(score, score) / (left + exposure * variance).powi(2))
            .collect();
        let observed = losses[fates.observed] * (1.0 - TIED);
        let as_influential = chances.iter().zip(&losses).filter(|outcome| *outcome.1 >= observed);
        let p_value = as_influential.map(|outcome| outcome.0).sum::<f64>().min(1.0);
        Ok(Effect { change, pvsi: dot(&chances, &losses), p_value })
    }
}
