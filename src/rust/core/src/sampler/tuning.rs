//! Warming a chain up: its step by dual averaging (Hoffman and Gelman 2014, section 3.2, with their
//! constants), and each coordinate's scale from windows of draws.

use super::chain::Chain;
use crate::error::Result;
use crate::runtime::Runtime;

/// Stan's default.
const TARGET_ACCEPTANCE: f64 = 0.8;

/// The shares of the warm-up that its windows take. The last tunes only the step.
const WINDOWS: [f64; 4] = [0.1, 0.2, 0.4, 0.3];

/// Each coordinate's sum of squared deviations, by Welford's recurrence.
struct Scatter {
    means: Vec<f64>,
    squares: Vec<f64>,
}

impl Scatter {
    fn add(&mut self, values: &[f64], count: f64) {
        for ((mean, squares), value) in self.means.iter_mut().zip(&mut self.squares).zip(values) {
            let deviation = value - *mean;
            *mean += deviation / count;
            *squares += deviation * (value - *mean);
        }
    }
}

pub fn warm_up<F>(runtime: &Runtime, chain: &mut Chain<F>, iterations: usize) -> Result<()>
where
    F: FnMut(&[f64], &mut [f64]) -> f64,
{
    for (window, share) in WINDOWS.iter().enumerate() {
        let zeros = || vec![0.0; chain.scales.len()];
        let [mut positions, mut gradients] = [(); 2].map(|()| Scatter { means: zeros(), squares: zeros() });
        let (anchor, mut shortfall, mut ln_average) = ((10.0 * chain.step).ln(), 0.0, chain.step.ln());
        for count in (1..=(share * iterations as f64) as usize).map(|count| count as f64) {
            runtime.check()?;
            shortfall += (TARGET_ACCEPTANCE - chain.advance().acceptance() - shortfall) / (count + 10.0);
            let ln_step = anchor - count.sqrt() / 0.05 * shortfall;
            ln_average += (ln_step - ln_average) * count.powf(-0.75);
            chain.step = ln_step.exp();
            positions.add(chain.position(), count);
            gradients.add(chain.gradient(), count);
        }
        chain.step = ln_average.exp();
        if window + 1 < WINDOWS.len() {
            // For a normal with deviation s, the gradient's is 1 / s, so any few draws give s exactly.
            for ((scale, spread), slope) in
                chain.scales.iter_mut().zip(positions.squares).zip(gradients.squares)
            {
                *scale =
                    Some((spread / slope).powf(0.25)).filter(|found| found.is_normal()).unwrap_or(*scale);
            }
        }
    }
    Ok(())
}
