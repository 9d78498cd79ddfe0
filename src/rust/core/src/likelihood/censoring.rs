//! What might have been recorded of a time that can be censored.

use super::Observed;
use super::grid::{FINENESS, Grid};

/// Times at which observation starts or ends, independently of the response, with their chances.
/// The chances need not sum to one: the remainder is never censored.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    pub times: &'a [f64],
    pub chances: &'a [f64],
}

impl Limits<'_> {
    fn atoms(&self) -> impl Iterator<Item = (f64, f64)> {
        self.times.iter().copied().zip(self.chances.iter().copied())
    }

    fn chance(&self, hides: impl Fn(f64) -> bool) -> f64 {
        self.atoms().filter(|atom| hides(atom.0)).map(|atom| atom.1).sum()
    }
}

#[derive(Clone)]
pub struct Censoring<'a> {
    pub left: Limits<'a>,
    pub right: Limits<'a>,
    /// The chance given to what was observed, however the limits were rounded: one in the sample size.
    pub least: f64,
    /// Whether every row was inspected just once, so that its own time is its limit.
    pub is_current_status: bool,
}

impl Censoring<'_> {
    /// Visits each outcome with the factor that turns its likelihood into its probability.
    pub(super) fn outcomes(&self, observed: Observed, mut grid: Grid, mut visit: impl FnMut(Observed, f64)) {
        let ([lower, upper], endless) = (observed, f64::INFINITY);
        let own = if lower.is_finite() { lower } else { upper };
        if self.is_current_status {
            visit([-endless, own], 1.0);
            return visit([own, endless], 1.0);
        }
        self.left.atoms().for_each(|(time, chance)| visit([-endless, time], chance));
        self.right.atoms().for_each(|(time, chance)| visit([time, endless], chance));
        let width = upper - lower;
        if width.is_infinite() {
            visit(observed, self.least);
        }
        let seen = |time: f64| {
            let (early, late) =
                (self.left.chance(|limit| time < limit), self.right.chance(|limit| limit < time));
            ((1.0 - early) * (1.0 - late)).max(self.least)
        };
        (grid.from, grid.to) = (grid.from.min(own - grid.spread), grid.to.max(own + grid.spread));
        if width.is_finite() && width > grid.spread / FINENESS {
            // A row known to an interval would have been known to another of the same width.
            let index = |time: f64| ((time - lower) / width).floor().clamp(-1e3, 1e3) as i32;
            for step in index(grid.from)..=index(grid.to) {
                let shift = f64::from(step) * width;
                let interval = [lower + shift, upper + shift];
                visit(interval, if step == 0 { seen(lower).max(seen(upper)) } else { seen(interval[1]) });
            }
            return;
        }
        let mut breaks = [self.left.times, self.right.times, &[own]].concat();
        breaks.sort_by(f64::total_cmp);
        grid.continuous(&breaks, |time, width| visit([time, time], width * seen(time)));
    }
}
