//! One chain of the No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial draws from the
//! trajectory and the turning test on summed momenta (Betancourt 2017, appendix A).
//!
//! The nuts-rs crate would serve, but it needs a later compiler than Debian 13 has.

use crate::numeric::simd::{add_scaled, dot};
use crate::runtime::Stream;
use rand::RngExt;
use rand_distr::StandardNormal;
use std::rc::Rc;

/// A trajectory doubles at most this often, and has diverged past this error in the energy.
const DEEPEST: usize = 10;
const DIVERGENT: f64 = 1000.0;

struct Point {
    position: Vec<f64>,
    gradient: Vec<f64>,
    /// In coordinates divided by the chain's scales, where the mass is one.
    momentum: Vec<f64>,
    ln_density: f64,
}

impl Point {
    fn energy(&self) -> f64 {
        0.5 * dot(&self.momentum, &self.momentum) - self.ln_density
    }
}

/// Consecutive points, from `near` to `far` in the direction of travel.
struct Tree {
    near: Rc<Point>,
    far: Rc<Point>,
    momentum: Vec<f64>,
    draw: Rc<Point>,
    ln_weight: f64,
}

impl Tree {
    /// Appends `next`, and says whether the whole, or either half with the other's first point, turns.
    fn join(&mut self, next: Self, takes_draw: bool) -> bool {
        let turns = |sum: &[f64], more: &[f64], ends: [&Point; 2]| {
            ends.iter().any(|end| dot(sum, &end.momentum) + dot(more, &end.momentum) <= 0.0)
        };
        let has_turned = turns(&self.momentum, &next.momentum, [&self.near, &next.far])
            || turns(&self.momentum, &next.near.momentum, [&self.near, &next.near])
            || turns(&next.momentum, &self.far.momentum, [&self.far, &next.far]);
        add_scaled(&mut self.momentum, 1.0, &next.momentum);
        (self.far, self.ln_weight) = (next.far, ln_sum(self.ln_weight, next.ln_weight));
        if takes_draw {
            self.draw = next.draw;
        }
        has_turned
    }
}

fn ln_sum(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

/// What happened on the way to a draw.
#[derive(Default)]
pub struct Transition {
    pub has_diverged: bool,
    acceptances: f64,
    steps: f64,
    energy: f64,
}

impl Transition {
    pub fn acceptance(&self) -> f64 {
        self.acceptances / self.steps
    }
}

/// `evaluate` gives the log density at a position and writes its gradient.
pub struct Chain<F> {
    evaluate: F,
    stream: Stream,
    current: Rc<Point>,
    pub scales: Vec<f64>,
    pub step: f64,
}

impl<F: FnMut(&[f64], &mut [f64]) -> f64> Chain<F> {
    /// Starts near the origin. `None` if no point there has a density.
    pub fn new(mut evaluate: F, dimension: usize, mut stream: Stream) -> Option<Self> {
        let start = (0..30).find_map(|attempt| {
            let position: Vec<f64> =
                (0..dimension).map(|_| stream.random_range(-0.5..0.5) * 0.7_f64.powi(attempt)).collect();
            let mut gradient = vec![0.0; dimension];
            let ln_density = evaluate(&position, &mut gradient);
            (ln_density + dot(&gradient, &gradient)).is_finite().then_some(Point {
                position,
                gradient,
                momentum: Vec::new(),
                ln_density,
            })
        })?;
        Some(Self { evaluate, stream, current: Rc::new(start), scales: vec![1.0; dimension], step: 0.1 })
    }

    pub fn position(&self) -> &[f64] {
        &self.current.position
    }

    pub fn gradient(&self) -> &[f64] {
        &self.current.gradient
    }

    fn leapfrog(&mut self, from: &Point, step: f64) -> Point {
        let kick = |momentum: &mut [f64], gradient: &[f64]| {
            for ((momentum, slope), scale) in momentum.iter_mut().zip(gradient).zip(&self.scales) {
                *momentum += 0.5 * step * scale * slope;
            }
        };
        let (mut momentum, mut gradient) = (from.momentum.clone(), vec![0.0; self.scales.len()]);
        kick(&mut momentum, &from.gradient);
        let position: Vec<f64> = (from.position.iter().zip(&momentum).zip(&self.scales))
            .map(|((x, p), s)| x + step * s * p)
            .collect();
        let ln_density = (self.evaluate)(&position, &mut gradient);
        kick(&mut momentum, &gradient);
        Point { position, gradient, momentum, ln_density }
    }

    /// The next 2^`depth` points. `None` if they turn or diverge.
    fn build(&mut self, from: &Point, depth: usize, step: f64, transition: &mut Transition) -> Option<Tree> {
        if depth == 0 {
            let point = Rc::new(self.leapfrog(from, step));
            let ln_weight = transition.energy - point.energy();
            transition.steps += 1.0;
            if !ln_weight.is_finite() || ln_weight < -DIVERGENT {
                transition.has_diverged = true;
                return None;
            }
            transition.acceptances += ln_weight.min(0.0).exp();
            let momentum = point.momentum.clone();
            return Some(Tree { near: point.clone(), far: point.clone(), momentum, draw: point, ln_weight });
        }
        let mut tree = self.build(from, depth - 1, step, transition)?;
        let next = self.build(&tree.far, depth - 1, step, transition)?;
        let takes_draw =
            self.stream.random::<f64>() < (next.ln_weight - ln_sum(tree.ln_weight, next.ln_weight)).exp();
        (!tree.join(next, takes_draw)).then_some(tree)
    }

    pub fn advance(&mut self) -> Transition {
        let momentum: Vec<f64> = self.scales.iter().map(|_| self.stream.sample(StandardNormal)).collect();
        let start = Rc::new(Point {
            position: self.current.position.clone(),
            gradient: self.current.gradient.clone(),
            momentum: momentum.clone(),
            ln_density: self.current.ln_density,
        });
        let mut transition = Transition { energy: start.energy(), ..Transition::default() };
        let mut tree =
            Tree { near: start.clone(), far: start.clone(), momentum, draw: start, ln_weight: 0.0 };
        // A fixed step can resonate with a Gaussian's period.
        let mut step = self.step * self.stream.random_range(0.9..1.1);
        for depth in 0..DEEPEST {
            if self.stream.random() {
                std::mem::swap(&mut tree.near, &mut tree.far);
                step = -step;
            }
            let Some(next) = self.build(&tree.far, depth, step, &mut transition) else { break };
            // Favouring the new half moves further, and leaves the target the same.
            let takes_draw = self.stream.random::<f64>() < (next.ln_weight - tree.ln_weight).exp();
            if tree.join(next, takes_draw) {
                break;
            }
        }
        self.current = tree.draw;
        transition
    }
}
