use retrovoi_core::runtime::{Runtime, stream};
use retrovoi_core::sampler::chain::Chain;
use retrovoi_core::sampler::tuning::warm_up;

/// The log of a unit exponential, which is skewed, and a normal a hundred times as wide around it.
#[test]
fn a_chain_has_the_moments_of_a_skewed_and_badly_scaled_density() {
    let evaluate = |x: &[f64], gradient: &mut [f64]| {
        let pull = (x[1] - 100.0 * x[0]) / 1e4;
        gradient.copy_from_slice(&[1.0 - x[0].exp() + 100.0 * pull, -pull]);
        x[0] - x[0].exp() - 0.5e4 * pull * pull
    };
    let work = |runtime: &Runtime| {
        let mut chain = Chain::new(evaluate, 2, stream(1, 0)).unwrap();
        warm_up(runtime, &mut chain, 300)?;
        let mut draw = |_| {
            chain.advance();
            [chain.position()[0], chain.position()[1]]
        };
        Ok((0..200_000).map(&mut draw).collect::<Vec<_>>())
    };
    let draws = Runtime::run(1, 1e9, |_| Ok(1.0), || false, work).unwrap();
    let mean = |f: &dyn Fn(&[f64; 2]) -> f64| draws.iter().map(f).sum::<f64>() / draws.len() as f64;
    let (euler, variance) = (0.577_215_664_9, std::f64::consts::PI.powi(2) / 6.0);
    assert!((mean(&|x| x[0]) + euler).abs() < 0.02);
    assert!((mean(&|x| (x[0] + euler).powi(2)) / variance - 1.0).abs() < 0.04);
    assert!((mean(&|x| (x[1] / 100.0 - x[0]).powi(2)) - 1.0).abs() < 0.02);
}
