//! The effect of a unit with several spells.

use super::deletion::WHOLE;
use super::effects::{Analysis, DEMANDING};
use super::spell::{Fates, Follower};
use crate::error::Result;
use crate::likelihood::Effect;
use crate::likelihood::prospect::{Information, Prospect, apply};
use crate::likelihood::square::{Square, add_multiple, inner};
use crate::likelihood::tail::Term;
use crate::numeric::dense::column;
use faer::{Mat, MatRef};

/// The rows of a stratum this small are far from independent: one's event is another's survival.
const SMALL_STRATUM: usize = 30;

impl Analysis<'_> {
    /// Visits the independent terms of a group's whitened score, each with its weight.
    fn each_term(
        &self,
        spells: &[Vec<usize>],
        fates: &mut Fates,
        mut visit: impl FnMut(Term, f64),
    ) -> Result<()> {
        let Follower { cox, sets, .. } = self.follower;
        let mut spells: Vec<_> = spells.iter().collect();
        spells.sort_by_key(|spell| cox.data.closing[spell[0]]);
        for stratum in spells.chunk_by(|a, b| cox.data.closing[a[0]] == cox.data.closing[b[0]]) {
            if self.is_in_small_stratum(stratum[0][0]) {
                let rows: Vec<usize> = stratum.iter().flat_map(|spell| spell.iter().copied()).collect();
                self.each_step(&rows, &mut visit);
                continue;
            }
            for spell in stratum {
                self.runtime.check()?;
                self.follower.follow(sets.view(cox), spell, &vec![1.0; spell.len()], fates);
                let term = Term { copies: 1.0, chances: fates.chances(1.0), values: fates.scores.clone() };
                visit(term, cox.data.weights[spell[0]]);
            }
        }
        Ok(())
    }

    fn is_in_small_stratum(&self, row: usize) -> bool {
        self.strata.rows(self.follower.cox.data.closing[row] as usize).len() <= SMALL_STRATUM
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
            everyone.for_each(|row| add_multiple(&mut mean, sets.risks[row] / total, cox.predictors(row)));
            let mut chances: Vec<f64> = at_risk().map(|row| sets.risks[row] / total).collect();
            let distances = at_risk().flat_map(|row| cox.predictors(row).iter().zip(&mean));
            let mut values: Vec<f64> = distances.map(|(own, mean)| weight * (own - mean)).collect();
            let left = 1.0 - chances.iter().sum::<f64>();
            if left > WHOLE {
                let mut other = vec![0.0; cox.order()];
                let own = chances.iter().zip(values.chunks_exact(cox.order()));
                own.for_each(|(chance, value)| add_multiple(&mut other, -chance / left, value));
                chances.push(left);
                values.extend(other);
            }
            visit(Term { copies: sets.between(step, step + 1).0 / weight, chances, values }, weight);
        }
    }

    fn mean_weight(&self, rows: &[usize]) -> f64 {
        rows.iter().map(|&row| self.follower.cox.data.weights[row]).sum::<f64>() / rows.len() as f64
    }

    pub(super) fn group_effect(
        &self,
        rows: &[usize],
        spells: &[Vec<usize>],
        fates: &mut Fates,
    ) -> Result<Effect> {
        let (Follower { cox, sets, .. }, order) = (self.follower, self.follower.cox.order());
        let mut expected = Square::zeros(order);
        let (small, large): (Vec<_>, Vec<_>) = rows.iter().partition(|&&row| self.is_in_small_stratum(row));
        let mut score = cox.lost_score(sets, &large, Some(&mut expected));
        add_multiple(&mut score, 1.0, &cox.lost_score(sets, &small, None));
        let (mut variance, mut listed) = (Square::zeros(order).plus(self.mean_weight(rows), &expected), 0);
        self.each_term(spells, fates, |term, weight| {
            let mut own = Square::zeros(order);
            term.chances
                .iter()
                .zip(term.values.chunks_exact(order))
                .for_each(|(&p, value)| own.add_outer(p, value));
            expected.add(term.copies / weight, &own);
            variance.add(term.copies, &own);
            listed += term.chances.len();
        })?;
        self.runtime.reserve(4 * listed)?;
        let (expected, variance) = (expected.to_matrix(), variance.to_matrix());
        let is_demanding = expected.norm_l2() > DEMANDING;
        let rest =
            if is_demanding { cox.expand(rows).2 } else { Mat::<f64>::identity(order, order) - &expected };
        let rest = Information::new(rest)?;
        let step = apply(rest.inverse.as_ref(), &score);
        let change = match is_demanding {
            true => self.refitted(rows, &rest, step)?[1].clone(),
            false => apply(cox.data.root, &step),
        };
        let terms = |directions: MatRef<'_, f64>| {
            let mut terms = Vec::new();
            self.each_term(spells, fates, |term, _| {
                let along = |value| (0..directions.ncols()).map(move |j| inner(column(directions, j), value));
                let values = term.values.chunks_exact(order).flat_map(along).collect();
                terms.push(Term { values, ..term });
            })?;
            Ok(terms)
        };
        let (expected, variance, responses) = (expected.as_ref(), variance.as_ref(), spells.len() as f64);
        let prospect = Prospect { rest: &rest, expected, variance, score: &score, responses };
        let (pvsi, p_value) = prospect.measure(self.target, terms)?;
        Ok(Effect { change, pvsi, p_value })
    }
}
