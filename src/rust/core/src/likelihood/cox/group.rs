//! The effect of a unit with several spells.

use super::deletion::WHOLE;
use super::effects::{Analysis, DEMANDING};
use super::spell::{Fates, Follower};
use crate::error::Result;
use crate::likelihood::Effect;
use crate::likelihood::prospect::{Information, Prospect};
use crate::likelihood::tail::Term;
use crate::numeric::dense::{apply, column};
use crate::numeric::simd::{add_scaled, dot};
use crate::numeric::small::Small;
use faer::{Mat, MatRef};

/// In a stratum this small, one row's event is another's survival.
const SMALL_STRATUM: usize = 30;

/// A group's independent `spells`, and its rows in each stratum where they are `tied` together.
struct Parts<'a> {
    spells: Vec<&'a [usize]>,
    tied: Vec<Vec<usize>>,
}

impl Analysis<'_> {
    /// Tied rows are taken given each risk set, which keeps their tail true. But their own fates shape those
    /// sets, so for an expectation they are tied only if they are most of the stratum, or it is a matched set.
    fn split<'a>(&self, spells: &'a [Vec<usize>], is_for_tail: bool) -> Parts<'a> {
        let closing = |spell: &[usize]| self.follower.cox.data.closing[spell[0]] as usize;
        let mut spells: Vec<&[usize]> = spells.iter().map(Vec::as_slice).collect();
        spells.sort_by_key(|spell| closing(spell));
        let mut parts = Parts { spells: Vec::new(), tied: Vec::new() };
        for own in spells.chunk_by(|a, b| closing(a) == closing(b)) {
            let (rows, stratum) = (own.concat(), self.strata.rows(closing(own[0])));
            let has_one_step =
                stratum.iter().all(|&row| self.follower.cox.span(row).0 + 1 >= closing(own[0]));
            if stratum.len() <= SMALL_STRATUM
                && (is_for_tail || has_one_step || 2 * rows.len() > stratum.len())
            {
                parts.tied.push(rows);
            } else {
                parts.spells.extend(own);
            }
        }
        parts
    }

    /// Visits the independent terms of a group's whitened score, each with its weight.
    fn each_term(&self, parts: &Parts, fates: &mut Fates, mut visit: impl FnMut(Term, f64)) -> Result<()> {
        let Follower { cox, sets, .. } = self.follower;
        parts.tied.iter().for_each(|rows| self.each_step(rows, &mut visit));
        for spell in &parts.spells {
            self.runtime.check()?;
            self.follower.follow(sets.view(cox), spell, &vec![1.0; spell.len()], fates);
            let term = Term { copies: 1.0, chances: fates.chances(1.0), values: fates.scores.clone() };
            visit(term, cox.data.weights[spell[0]]);
        }
        Ok(())
    }

    /// A term for each step, given its risk set: which of these rows fails, or whether another does.
    fn each_step(&self, rows: &[usize], visit: &mut impl FnMut(Term, f64)) {
        let Follower { cox, sets, .. } = self.follower;
        let (weight, stratum) =
            (self.mean_weight(rows), self.strata.rows(cox.data.closing[rows[0]] as usize));
        let (first, last) =
            rows.iter().map(|&row| cox.span(row)).fold((usize::MAX, 0), |a, b| (a.0.min(b.0), a.1.max(b.1)));
        for step in first..last {
            let is_at_risk = |row: usize| (cox.span(row).0..cox.span(row).1).contains(&step);
            let at_risk = || rows.iter().copied().filter(|&row| is_at_risk(row));
            let mut mean = vec![0.0; cox.order()];
            let everyone = stratum.iter().copied().filter(|&row| is_at_risk(row));
            let total: f64 = everyone.clone().map(|row| sets.risks[row]).sum();
            everyone.for_each(|row| add_scaled(&mut mean, sets.risks[row] / total, cox.predictors(row)));
            let mut chances: Vec<f64> = at_risk().map(|row| sets.risks[row] / total).collect();
            let distances = at_risk().flat_map(|row| cox.predictors(row).iter().zip(&mean));
            let mut values: Vec<f64> = distances.map(|(own, mean)| weight * (own - mean)).collect();
            let left = 1.0 - chances.iter().sum::<f64>();
            if left > WHOLE {
                let mut other = vec![0.0; cox.order()];
                let own = chances.iter().zip(values.chunks_exact(cox.order()));
                own.for_each(|(chance, value)| add_scaled(&mut other, -chance / left, value));
                chances.push(left);
                values.extend(other);
            }
            visit(Term { copies: sets.between(step, step + 1).0 / weight, chances, values }, weight);
        }
    }

    fn mean_weight(&self, rows: &[usize]) -> f64 {
        rows.iter().map(|&row| self.follower.cox.data.weights[row]).sum::<f64>() / rows.len() as f64
    }

    /// The information that a group is expected to bring, and the variance of its score.
    fn expectations(&self, parts: &Parts, weight: f64, fates: &mut Fates) -> Result<[Mat<f64>; 2]> {
        let (Follower { cox, sets, .. }, order) = (self.follower, self.follower.cox.order());
        let [mut expected, mut alone] = [(); 2].map(|()| Small::zeros(order, order));
        cox.lost_score(sets, &parts.spells.concat(), Some(&mut expected));
        // Each spell's fates already hold what it does to the others' mean alone.
        parts.spells.iter().for_each(|spell| drop(cox.lost_score(sets, spell, Some(&mut alone))));
        expected.add(-1.0, &alone);
        let (mut variance, mut listed) = (Small::zeros(order, order).plus(weight, &expected), 0);
        self.each_term(parts, fates, |term, weight| {
            let mut own = Small::zeros(order, order);
            let outcomes = term.chances.iter().zip(term.values.chunks_exact(order));
            outcomes.for_each(|(&chance, value)| own.add_outer(chance, value));
            expected.add(term.copies / weight, &own);
            variance.add(term.copies, &own);
            listed += term.chances.len();
        })?;
        self.runtime.reserve(4 * listed)?;
        Ok([expected.view().to_owned(), variance.view().to_owned()])
    }

    fn terms_along(
        &self,
        parts: &Parts,
        directions: MatRef<'_, f64>,
        fates: &mut Fates,
    ) -> Result<Vec<Term>> {
        let mut terms = Vec::new();
        self.each_term(parts, fates, |term, _| {
            let along = |value| (0..directions.ncols()).map(move |j| dot(column(directions, j), value));
            let values = term.values.chunks_exact(directions.nrows()).flat_map(along).collect();
            terms.push(Term { values, ..term });
        })?;
        Ok(terms)
    }

    pub(super) fn group_effect(
        &self,
        rows: &[usize],
        spells: &[Vec<usize>],
        fates: &mut Fates,
    ) -> Result<Effect> {
        let (Follower { cox, sets, .. }, order) = (self.follower, self.follower.cox.order());
        let (score, weight) = (cox.lost_score(sets, rows, None), self.mean_weight(rows));
        let parts = self.split(spells, true);
        let [expected, variance] = self.expectations(&parts, weight, fates)?;
        let is_demanding = expected.norm_l2() > DEMANDING;
        let rest =
            if is_demanding { cox.expand(rows).2 } else { Mat::<f64>::identity(order, order) - &expected };
        let rest = Information::new(rest)?;
        let step = apply(rest.inverse.as_ref(), &score);
        let change = match is_demanding {
            true => self.refitted(rows, &rest, step)?[1].clone(),
            false => apply(cox.data.root, &step),
        };
        let (expected, variance, responses) = (expected.as_ref(), variance.as_ref(), spells.len() as f64);
        let prospect = Prospect { rest: &rest, expected, variance, score: &score, responses };
        let terms = |directions: MatRef<'_, f64>| self.terms_along(&parts, directions, fates);
        let (mut pvsi, p_value) = prospect.measure(self.target, terms)?;
        let foreseen = self.split(spells, false);
        if foreseen.tied.len() < parts.tied.len() {
            let [expected, variance] = self.expectations(&foreseen, weight, fates)?;
            let prospect = Prospect { expected: expected.as_ref(), variance: variance.as_ref(), ..prospect };
            pvsi = Some(prospect.spread(self.target)?.pvsi()).filter(|&found| found > 0.0).unwrap_or(pvsi);
        }
        Ok(Effect { change, pvsi, p_value })
    }
}
