//! The kinds of standard error, with the small-sample factors of R's sandwich package.

/// One way of clustering. Two ways come with a third, their common cells, whose sign is negative.
pub struct Way {
    pub codes: Vec<usize>,
    pub count: usize,
    pub sign: f64,
}

pub enum Errors {
    /// The variance of the errors is this.
    Known(f64),
    Classical,
    Hc1,
    Hc3,
    /// With `is_adjusted`, the variance takes the factor (n − 1) / (n − rank).
    Clustered {
        ways: Vec<Way>,
        is_adjusted: bool,
    },
}

/// The sum of squared scores that a sandwich has between its breads.
#[derive(Clone, Default)]
pub struct Meat {
    pub total: f64,
    /// For each way, its signed factor and each cluster's sum.
    pub sums: Vec<(f64, Vec<f64>)>,
}

impl Errors {
    pub fn is_sandwich(&self) -> bool {
        !matches!(self, Self::Known(_) | Self::Classical)
    }

    pub fn ways(&self) -> &[Way] {
        if let Self::Clustered { ways, .. } = self { ways } else { &[] }
    }

    /// From the rows that are in the data, and their scores.
    pub fn meat(&self, scores: impl Iterator<Item = (usize, f64)> + Clone) -> Meat {
        if self.ways().is_empty() {
            return Meat { total: scores.map(|(_, score)| score * score).sum(), sums: Vec::new() };
        }
        let sum_way = |way: &Way| {
            let (mut sums, mut is_seen) = (vec![0.0; way.count], vec![false; way.count]);
            for (row, score) in scores.clone() {
                sums[way.codes[row]] += score;
                is_seen[way.codes[row]] = true;
            }
            let clusters = is_seen.iter().filter(|seen| **seen).count() as f64;
            (way.sign * clusters / (clusters - 1.0), sums)
        };
        let sums: Vec<_> = self.ways().iter().map(sum_way).collect();
        let total = sums.iter().map(|(factor, sums)| factor * sums.iter().map(|s| s * s).sum::<f64>()).sum();
        Meat { total, sums }
    }

    /// The estimate's variance, from the fit's unscaled variance and residual sum of squares, or
    /// from the meat.
    #[inline]
    pub fn variance(&self, unscaled: f64, squares: f64, meat: f64, rows: f64, df: f64) -> f64 {
        match self {
            Self::Known(variance) => unscaled * variance,
            Self::Classical => unscaled * squares / df,
            Self::Hc1 => meat * rows / df,
            Self::Clustered { is_adjusted: true, .. } => meat * (rows - 1.0) / df,
            Self::Hc3 | Self::Clustered { .. } => meat,
        }
    }
}
