//! One-dimensional integration.

/// Nodes, Kronrod weights and Gauss weights of the 7-15 rule, from the centre outwards.
const RULE: [(f64, f64, f64); 8] = [
    (0.0, 0.209_482_141_084_727_83, 0.417_959_183_673_469_4),
    (0.207_784_955_007_898_47, 0.204_432_940_075_298_89, 0.0),
    (0.405_845_151_377_397_2, 0.190_350_578_064_785_4, 0.381_830_050_505_118_9),
    (0.586_087_235_467_691_1, 0.169_004_726_639_267_9, 0.0),
    (0.741_531_185_599_394_4, 0.140_653_259_715_525_92, 0.279_705_391_489_276_67),
    (0.864_864_423_359_769_1, 0.104_790_010_322_250_18, 0.0),
    (0.949_107_912_342_758_5, 0.063_092_092_629_978_55, 0.129_484_966_168_869_7),
    (0.991_455_371_120_812_6, 0.022_935_322_010_529_22, 0.0),
];
const MOST_PANELS: usize = 400;

#[derive(Clone, Copy)]
pub struct Integral {
    pub value: f64,
    pub converged: bool,
}

impl Integral {
    /// The value, if it reached its tolerance.
    pub fn checked(self) -> Option<f64> {
        self.converged.then_some(self.value)
    }
}

struct Panel {
    from: f64,
    to: f64,
    value: f64,
    error: f64,
}

fn panel(f: &mut impl FnMut(f64) -> f64, from: f64, to: f64) -> Panel {
    let (centre, half) = (0.5 * (from + to), 0.5 * (to - from));
    let (mut kronrod, mut gauss) = (0.0, 0.0);
    for (node, kronrod_weight, gauss_weight) in RULE {
        let height = if node == 0.0 { f(centre) } else { f(centre - half * node) + f(centre + half * node) };
        kronrod += kronrod_weight * height;
        gauss += gauss_weight * height;
    }
    Panel { from, to, value: half * kronrod, error: half * (kronrod - gauss).abs() }
}

/// Adaptive Gauss-Kronrod over the span of `breaks`, which should bracket every peak.
pub fn adaptive(mut f: impl FnMut(f64) -> f64, mut breaks: Vec<f64>, tolerance: f64) -> Integral {
    breaks.retain(|point| point.is_finite());
    breaks.sort_by(f64::total_cmp);
    breaks.dedup();
    let mut panels: Vec<Panel> = breaks.windows(2).map(|ends| panel(&mut f, ends[0], ends[1])).collect();
    loop {
        let value: f64 = panels.iter().map(|panel| panel.value).sum();
        let error: f64 = panels.iter().map(|panel| panel.error).sum();
        if error <= tolerance * value.abs() || panels.len() >= MOST_PANELS || !value.is_finite() {
            // The estimate is the error of the cruder rule, so it overstates by a wide margin.
            return Integral { value, converged: error <= 100.0 * tolerance * value.abs() };
        }
        let worst = (0..panels.len()).max_by(|&a, &b| panels[a].error.total_cmp(&panels[b].error));
        let Panel { from, to, .. } = panels.swap_remove(worst.unwrap_or(0));
        let middle = 0.5 * (from + to);
        panels.extend([panel(&mut f, from, middle), panel(&mut f, middle, to)]);
    }
}

/// The trapezoid rule on the integers of `from..to`, then on halves, then on quarters, for an
/// analytic integrand that vanishes at both ends. Each halving at least squares the error.
pub fn trapezoid(mut f: impl FnMut(f64) -> f64, from: f64, to: f64) -> Integral {
    let mut sweep = |step: f64, offset: f64| -> f64 {
        let span = ((from - offset) / step).ceil() as i64..=((to - offset) / step).floor() as i64;
        step * span.map(|index| f(offset + step * index as f64)).sum::<f64>()
    };
    let mut value = sweep(1.0, 0.0);
    for step in [1.0, 0.5] {
        let between = sweep(step, 0.5 * step);
        let change = (between - value).abs();
        value = 0.5 * (value + between);
        if change <= 1e-4 * value {
            return Integral { value, converged: true };
        }
    }
    Integral { value, converged: false }
}

/// The Gauss-Hermite rule of `N` points: ascending nodes, and weights for the standard normal density.
/// The nodes are the roots of Heₙ, each found by Newton's method with the earlier ones divided out.
pub const fn hermite_rule<const N: usize>() -> [(f64, f64); N] {
    let (mut rule, mut round, mut x) = ([(0.0, 0.0); N], 0, -(N as f64));
    while round < 50 * N {
        let (found, mut lower, mut value, mut factorial, mut poles) = (round / 50, 0.0, 1.0, 1.0, 0.0);
        let mut k = 0;
        while k < N {
            (lower, value) = (value, x * value - k as f64 * lower);
            poles += if k < found { 1.0 / (x - rule[k].0) } else { 0.0 };
            k += 1;
            factorial *= k as f64;
        }
        let slope = N as f64 * lower;
        rule[found] = (if 2 * found + 1 == N { 0.0 } else { x }, factorial / (slope * slope));
        round += 1;
        x += if round % 50 == 0 { 0.1 } else { -value / (slope - value * poles) };
    }
    rule
}

/// For an integrand that is a standard normal density times very nearly a low polynomial.
pub fn hermite(mut f: impl FnMut(f64) -> f64) -> Integral {
    let [rough, value] = [&const { hermite_rule::<4>() }[..], &const { hermite_rule::<5>() }].map(|rule| {
        let terms = rule.iter().map(|&(x, weight)| weight * (0.5 * x * x).exp() * f(x));
        std::f64::consts::TAU.sqrt() * terms.sum::<f64>()
    });
    Integral { value, converged: (value - rough).abs() <= 1e-6 * value }
}
