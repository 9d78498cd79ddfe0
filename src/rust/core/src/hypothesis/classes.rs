//! Class probabilities and their divergence, in logs because a class can be all but certain.

use crate::distribution::student::ln_upper;

/// One or two ascending cut points.
#[derive(Clone, Copy, Debug)]
pub struct Cuts {
    points: [f64; 2],
    count: usize,
}

impl Cuts {
    pub fn new(points: &[f64]) -> Option<Self> {
        matches!(points.len(), 1 | 2)
            .then(|| Self { points: [points[0], points[points.len() - 1]], count: points.len() })
    }

    pub fn points(&self) -> &[f64] {
        &self.points[..self.count]
    }

    #[inline]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self { points: self.points.map(change), ..self }
    }

    pub fn standardised(self, location: f64, scale: f64) -> Self {
        self.map(|point| (point - location) / scale)
    }

    pub fn nearest(&self) -> f64 {
        self.points[0].abs().min(self.points[1].abs())
    }

    /// `ln_beyond` is ln P(T > |t|) for the standardised posterior.
    #[inline]
    pub fn probabilities(&self, ln_beyond: impl Fn(f64) -> f64) -> Probabilities {
        let complement = |ln: f64| if ln < -700.0 { 0.0 } else { (-ln.exp()).ln_1p() };
        let [low, high] = self.points;
        let beyond_low = ln_beyond(low);
        if self.count == 1 {
            let other = complement(beyond_low);
            let ln = if low < 0.0 { [beyond_low, other, 0.0] } else { [other, beyond_low, 0.0] };
            return Probabilities { ln, count: 2 };
        }
        let beyond_high = ln_beyond(high);
        let between = |outer: f64, inner: f64| outer + (-(inner - outer).min(0.0).exp_m1()).ln();
        let ln = if low >= 0.0 {
            [complement(beyond_low), between(beyond_low, beyond_high), beyond_high]
        } else if high <= 0.0 {
            [beyond_low, between(beyond_high, beyond_low), complement(beyond_high)]
        } else {
            [beyond_low, (-beyond_low.exp() - beyond_high.exp()).ln_1p(), beyond_high]
        };
        Probabilities { ln, count: 3 }
    }

    pub fn probabilities_at(&self, df: f64) -> Probabilities {
        self.probabilities(|t| ln_upper(t.abs(), df))
    }
}

/// Log probabilities of the classes, from left to right.
#[derive(Clone, Copy, Debug)]
pub struct Probabilities {
    ln: [f64; 3],
    count: usize,
}

impl Probabilities {
    pub fn from_ln(ln: &[f64]) -> Self {
        Self { ln: std::array::from_fn(|class| ln.get(class).copied().unwrap_or(0.0)), count: ln.len() }
    }

    pub fn ln(&self) -> &[f64] {
        &self.ln[..self.count]
    }

    pub fn leader(&self) -> usize {
        (1..self.count).fold(0, |best, class| if self.ln[class] > self.ln[best] { class } else { best })
    }

    /// The log probability of the likeliest class other than `class`.
    pub fn ln_rival(&self, class: usize) -> f64 {
        (0..self.count)
            .filter(|&other| other != class)
            .map(|other| self.ln[other])
            .fold(f64::NEG_INFINITY, f64::max)
    }

    /// The Kullback-Leibler divergence of `after` from `self`, as `(s, v)` meaning e^s v.
    ///
    /// It is summed as Σ q (ℓ e^ℓ − e^ℓ + 1) with ℓ = ln(p / q), whose terms never cancel.
    #[inline]
    pub fn divergence(&self, after: &Self) -> (f64, f64) {
        let leader = self.leader();
        let scale = self.ln_rival(leader).max(after.ln_rival(leader));
        let scaled = |ln: f64| if ln == scale { 1.0 } else { (ln - scale).exp() };
        let mut total = 0.0;
        for class in 0..self.count {
            // The leader's term is the square of the others' size.
            if class == leader && scale < -40.0 {
                continue;
            }
            let (before, after) = (self.ln[class], after.ln[class]);
            let l = after - before;
            total += if l.abs() < 0.03 {
                let series = 1.0 / 8.0 + l * (1.0 / 30.0 + l * (1.0 / 144.0 + l * (1.0 / 840.0)));
                scaled(before) * l * l * (0.5 + l * (1.0 / 3.0 + l * series))
            } else if after == f64::NEG_INFINITY {
                scaled(before)
            } else {
                scaled(after) * (l - 1.0) + scaled(before)
            };
        }
        (scale, total)
    }

    /// As one class becomes certain, the divergence levels off at minus its log probability. This
    /// gives the class and the log of what is still lacking, once rounding would hide that.
    pub fn shortfall(&self, after: &Self) -> Option<(usize, f64)> {
        let leader = after.leader();
        let scale = after.ln_rival(leader);
        if scale > -14.0 {
            return None;
        }
        let term = |class: usize| {
            (after.ln[class] - scale).exp() * (self.ln[class] - self.ln[leader] - after.ln[class] + 1.0)
        };
        let ln_lack = scale + (0..self.count).filter(|&class| class != leader).map(term).sum::<f64>().ln();
        let ln_limit = if self.ln[leader] < -1e-9 { (-self.ln[leader]).ln() } else { self.ln_rival(leader) };
        (ln_lack < ln_limit - 14.0).then_some((leader, ln_lack))
    }

    #[inline]
    pub fn ln_divergence(&self, after: &Self) -> f64 {
        let (scale, value) = self.divergence(after);
        scale + value.ln()
    }
}
