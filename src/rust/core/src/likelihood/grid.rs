//! Bins that stand for a response with too many values to list.

/// Bins to a standard deviation. The midpoint rule then errs by about 1% at a p-value of 0.001.
pub const FINENESS: f64 = 6.0;

pub struct Grid {
    pub centre: f64,
    pub spread: f64,
    pub from: f64,
    pub to: f64,
}

impl Grid {
    /// Bins widen in the tails, so that a wild response costs only its logarithm.
    fn width_at(&self, point: f64) -> f64 {
        self.spread.max(0.4 * (point - self.centre).abs()) / FINENESS
    }

    fn is_usable(&self) -> bool {
        self.spread > 1e-13 * self.centre.abs() && (self.to - self.from).is_finite()
    }

    /// Visits each bin's midpoint and width. No bin straddles any of the ascending `breaks`.
    pub fn continuous(&self, breaks: &[f64], mut visit: impl FnMut(f64, f64)) {
        let mut point = self.from;
        let mut breaks = breaks.iter().copied().peekable();
        while point < self.to && self.is_usable() {
            while breaks.next_if(|&edge| edge <= point).is_some() {}
            let end = (point + self.width_at(point)).min(breaks.peek().copied().unwrap_or(f64::INFINITY));
            visit(0.5 * (point + end), end - point);
            point = end;
        }
    }

    /// The same for whole numbers up to `most`, among which `observed` has a bin to itself.
    pub fn counts(&self, observed: f64, most: f64, mut visit: impl FnMut(f64, f64)) {
        if !self.is_usable() {
            return visit(observed, 1.0);
        }
        let last = self.to.max(observed + 4.0 * self.width_at(observed)).min(most).min(1e15);
        let mut count = self.from.min(observed).floor().max(0.0);
        while count <= last {
            // Probabilities can change quickly near either end of the range.
            let mut width = self.width_at(count).min(count.min(most - count) / FINENESS).floor().max(1.0);
            if count <= observed {
                width = width.min(observed - count).max(1.0);
            }
            visit(count + 0.5 * (width - 1.0), width);
            count += width;
        }
    }
}
