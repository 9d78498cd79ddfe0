//! What a search wants of a test.

#[derive(Clone, Copy, Debug)]
pub struct Test {
    pub estimate: f64,
    pub se: f64,
    pub df: f64,
}

/// Critical values for 1, 2, ... degrees of freedom, and their limit.
#[derive(Clone, Copy)]
pub struct Critical<'a> {
    pub table: &'a [f64],
    pub limit: f64,
}

impl Critical<'_> {
    /// Past the table, the excess over the limit falls as 1 / df.
    #[inline]
    pub fn at(&self, df: f64) -> f64 {
        let beyond = |last: &f64| self.limit + (last - self.limit) * self.table.len() as f64 / df;
        let listed = self.table.get((df as usize).wrapping_sub(1)).copied();
        listed.or_else(|| self.table.last().map(beyond)).unwrap_or(self.limit)
    }
}

/// How a greedy step compares units. Each can be led astray where another is not.
#[derive(Clone, Copy, PartialEq)]
pub enum Criterion {
    Margin,
    /// The margin in standard errors, which is the t statistic.
    Ratio,
    /// The estimate alone.
    Estimate,
}

/// To bring `direction` times the estimate below `side` times its critical distance from zero. So
/// with the estimate's own sign, a side of 1 loses significance, 0 changes the sign, and −1 reverses.
#[derive(Clone, Copy)]
pub struct Goal<'a> {
    pub direction: f64,
    pub side: f64,
    pub critical: Critical<'a>,
}

impl Goal<'_> {
    /// Negative once the goal is met, and infinite for a test that cannot be made.
    #[inline]
    pub fn margin(&self, test: Test) -> f64 {
        let margin = self.direction * test.estimate - self.side * self.critical.at(test.df) * test.se;
        if test.df >= 1.0 && test.se > 0.0 && margin.is_finite() { margin } else { f64::INFINITY }
    }

    /// Lower is better. `now` is the test before the step.
    #[inline]
    pub fn value(&self, criterion: Criterion, test: Test, now: Test) -> f64 {
        match (criterion, self.margin(test)) {
            (Criterion::Margin, margin) | (_, margin @ f64::INFINITY) => margin,
            (Criterion::Ratio, margin) => margin / test.se,
            (Criterion::Estimate, _) => self.margin(Test { estimate: test.estimate, ..now }),
        }
    }

    pub fn needs_se(&self, criterion: Criterion) -> bool {
        criterion == Criterion::Ratio || (criterion == Criterion::Margin && self.side != 0.0)
    }
}
