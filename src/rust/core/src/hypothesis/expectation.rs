//! PVSI: the divergence averaged over the unit's predictive distribution.

use super::experiment::{Experiment, SPAN, TOLERANCE, from_normal_scale, to_normal_scale};
use crate::distribution::student::ln_peak;
use crate::numeric::quadrature::{Integral, adaptive, hermite, trapezoid};

impl Experiment<'_> {
    pub fn ln_expected_divergence(&self) -> Integral {
        // Dividing by the rival's probability bounds the integrand by a conditional density.
        let ln_unit = self.before.ln_rival(self.before.leader());
        let ln_peak = ln_peak(self.df);
        let decay = 0.5 * (1.0 - 1.0 / self.df);
        let span = self.smooth_span();
        let distance = 1.0 + self.cuts.nearest();
        let is_faint = distance * (self.correlation + 3.0 * distance / self.df) < 0.05;
        let total = self.over_share(None, |share, ln_density| {
            let integrand = |x: f64| {
                let t = from_normal_scale(x, self.df);
                let (scale, value) = self.before.divergence(&self.probabilities(self.updated(t, share)));
                let stretch = if t == 0.0 { 1.0 } else { x / t };
                value * stretch * (ln_peak - decay * x * x + ln_density + scale - ln_unit).exp()
            };
            let has_converged = |quick: &Integral| quick.converged;
            is_faint
                .then(|| hermite(integrand))
                .filter(has_converged)
                .or_else(|| span.map(|(from, to)| trapezoid(integrand, from, to)).filter(has_converged))
                .unwrap_or_else(|| adaptive(integrand, self.landmarks(), TOLERANCE))
        });
        Integral { value: total.value.ln() + ln_unit, ..total }
    }

    /// The range of the integrand, if it is short and free of steps, as it is in large data.
    fn smooth_span(&self) -> Option<(f64, f64)> {
        if self.correlation > 0.4 || self.df < 30.0 {
            return None;
        }
        let half_width = from_normal_scale(SPAN, self.df + 1.0);
        let (from, to) = self.cuts.points().iter().flat_map(|&cut| [cut, self.truths_beyond(cut)[2]]).fold(
            (-SPAN, SPAN),
            |(from, to), cut| {
                let (centre, scale) = self.given_truth_at(cut);
                let end = |side: f64| to_normal_scale(centre + side * scale * half_width, self.df);
                (from.min(end(-1.0)), to.max(end(1.0)))
            },
        );
        (to - from < 80.0).then_some((from, to))
    }
}
