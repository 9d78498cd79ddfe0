//! The predictive probability of a divergence at least as large as the observed one.
//!
//! The divergence is not monotone in `t`: an extreme value also inflates the variance, which
//! pulls the probabilities back. So the region is a union of intervals.

use super::Outcome;
use super::experiment::{Experiment, from_normal_scale, to_normal_scale};
use crate::distribution::student::ln_upper;
use crate::numeric::quadrature::Integral;
use crate::numeric::roots::{descend, root};

impl Experiment<'_> {
    pub(super) fn p_value(&self, ln_observed: f64, outcome: &Outcome) -> Integral {
        if ln_observed == f64::NEG_INFINITY {
            return Integral { value: 1.0, converged: true };
        }
        let thresholds = (self.cuts.points().len() == 1).then(|| self.thresholds(ln_observed, outcome));
        self.over_share(Some(outcome.share), |share, ln_density| {
            let value = match thresholds {
                Some(thresholds) => self.beyond_thresholds(thresholds, share),
                None => self.by_scanning(ln_observed, outcome, share),
            };
            Integral { value: value * ln_density.exp(), converged: true }
        })
    }

    /// With one cut: the two updated cuts at which the divergence is the observed one.
    fn thresholds(&self, ln_observed: f64, outcome: &Outcome) -> (f64, f64) {
        let seen = outcome.cuts.points()[0];
        let rival = 1 - self.before.leader();
        // The signed ratio of root divergences: -1 at the observed cut, 1 at the one sought.
        let gained = |cut: f64| {
            let after = self.probabilities(self.cuts.map(|_| cut));
            (after.ln()[rival] > self.before.ln()[rival], self.before.ln_divergence(&after))
        };
        let seen_gained = gained(seen).0;
        let gap = |cut: f64| {
            let (has_gained, ln_divergence) = gained(cut);
            let ratio = (0.5 * (ln_divergence - ln_observed)).min(10.0).exp();
            if has_gained == seen_gained { -ratio - 1.0 } else { ratio - 1.0 }
        };
        // Raising the cut moves probability to the left class.
        let direction = if seen_gained == (rival == 0) { -1.0 } else { 1.0 };
        let ln_most = (-self.before.ln()[if seen_gained { 1 - rival } else { rival }]).ln();
        let ln_most = if ln_most.is_finite() { ln_most } else { self.before.ln()[rival] };
        let mut other = direction * f64::INFINITY;
        if ln_observed < ln_most {
            let mut step = 2.5 * (seen - self.cuts.points()[0]).abs() + 1e-9;
            let mut near = (seen, -2.0);
            for _ in 0..400 {
                let far = (seen + direction * step, gap(seen + direction * step));
                if far.1 >= 0.0 {
                    other = root(gap, near, far, 1e-9 * step.min(1.0 + seen.abs()));
                    break;
                }
                (near, step) = (far, step * 3.0);
            }
        }
        (seen.min(other), seen.max(other))
    }

    /// With one cut, the updated cut meets a threshold at the roots of a quadratic in `t`.
    fn beyond_thresholds(&self, (low, high): (f64, f64), share: f64) -> f64 {
        let (cut, rho) = (self.cuts.points()[0], self.correlation);
        let mut ends = Vec::with_capacity(6);
        for threshold in [low, high].into_iter().filter(|threshold| threshold.is_finite()) {
            if self.df.is_infinite() {
                ends.push((cut - threshold * self.slack) / rho);
                continue;
            }
            let k2 = (threshold * self.slack).powi(2) / (self.after.df() * share);
            let discriminant = k2 * (cut * cut + self.df * (rho * rho - k2));
            let larger = cut * rho + discriminant.sqrt().copysign(cut);
            ends.extend([larger / (rho * rho - k2), (cut * cut - k2 * self.df) / larger]);
        }
        self.mass_where(ends, |t| {
            let updated = self.updated(t, share).points()[0];
            updated <= low || updated >= high
        })
    }

    /// With two cuts: find the turning points on a grid, then the crossings between them.
    fn by_scanning(&self, ln_observed: f64, outcome: &Outcome, share: f64) -> f64 {
        let seen_shortfall = self.before.shortfall(&self.probabilities(outcome.cuts));
        let excess_at = |t: f64| {
            let after = self.probabilities(self.updated(t, share));
            match seen_shortfall.and_then(|seen| Some((seen, self.before.shortfall(&after)?))) {
                Some((seen, here)) if seen.0 == here.0 => (seen.1 - here.1).asinh(),
                _ => {
                    let (scale, value) = self.before.divergence(&after);
                    (value * (scale - ln_observed).min(600.0).exp()).sqrt().min(1e4) - 1.0
                }
            }
        };
        let excess = |x: f64| excess_at(from_normal_scale(x, self.df));
        let seen = to_normal_scale(outcome.t, self.df);
        let outskirts = [4.0, 5.5, 8.0, 14.0, 38.0].into_iter().flat_map(|x| [-x, x]);
        let mut grid: Vec<f64> =
            (-6..=6).map(|k| 0.5 * f64::from(k)).chain(outskirts).chain([seen - 1e-4, seen + 1e-4]).collect();
        if self.correlation > 0.4 {
            grid.extend(self.landmarks());
        }
        grid.sort_by(f64::total_cmp);
        grid.dedup();
        let mut points: Vec<(f64, f64)> = grid.into_iter().map(|x| (x, excess(x))).collect();
        for index in 1..points.len() - 1 {
            let (left, here, right) = (points[index - 1], points[index], points[index + 1]);
            let sign = here.1.signum();
            if sign * here.1 < sign * left.1 && sign * here.1 < sign * right.1 {
                let turn = descend(|x| sign * excess(x), [left, here, right].map(|(x, y)| (x, sign * y)));
                points[index] = (turn.0, sign * turn.1);
            }
        }
        let crossings = points.windows(2).filter(|pair| (pair[0].1 > 0.0) != (pair[1].1 > 0.0));
        let ends = crossings.map(|pair| from_normal_scale(root(excess, pair[0], pair[1], 1e-8), self.df));
        self.mass_where(ends.collect(), |t| excess_at(t) >= 0.0)
    }

    /// The predictive mass of the intervals between `ends` on which `holds` is true.
    fn mass_where(&self, mut ends: Vec<f64>, holds: impl Fn(f64) -> bool) -> f64 {
        ends.retain(|end| end.is_finite());
        ends.extend([f64::NEG_INFINITY, f64::INFINITY]);
        ends.sort_by(f64::total_cmp);
        let upper = |t: f64| ln_upper(t, self.df).exp();
        let mass = |ends: &[f64]| {
            let (from, to) = (ends[0], ends[1]);
            let inside = match (from.is_finite(), to.is_finite()) {
                (true, true) => 0.5 * (from + to),
                (true, false) => from + 0.1 * (1.0 + from.abs()),
                (false, true) => to - 0.1 * (1.0 + to.abs()),
                (false, false) => 0.0,
            };
            match (holds(inside), to < 0.0 || from == f64::NEG_INFINITY) {
                (false, _) => 0.0,
                (true, true) => upper(-to) - upper(-from),
                (true, false) => upper(from) - upper(to),
            }
        };
        ends.windows(2).map(mass).sum()
    }
}
