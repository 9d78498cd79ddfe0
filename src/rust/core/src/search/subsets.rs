//! The best subset of each size, for any objective that can be updated a unit at a time.

use crate::error::Result;
use crate::runtime::Runtime;

/// A set of units that starts empty.
pub trait Objective: Clone + Send + Sync {
    fn units(&self) -> usize;
    /// The value if the unit joined the set, or left it. Minus infinity if that is not allowed.
    fn trial(&mut self, unit: usize) -> f64;
    fn toggle(&mut self, unit: usize);
    /// Rough operations in a trial.
    fn trial_cost(&self) -> f64;
}

/// The best value and members found for sizes 1, 2, ...; no members where none was allowed.
#[derive(Clone)]
pub struct Best(pub Vec<(f64, Vec<usize>)>);

impl Best {
    pub fn new(size: usize) -> Self {
        Self(vec![(f64::NEG_INFINITY, Vec::new()); size])
    }

    fn offer(&mut self, value: f64, members: &[usize]) {
        if let Some(best) = self.0.get_mut(members.len().wrapping_sub(1)).filter(|best| value > best.0) {
            *best = (value, members.to_vec());
        }
    }

    pub fn merged(mut self, other: Self) -> Self {
        other.0.iter().for_each(|(value, members)| self.offer(*value, members));
        self
    }

    pub fn renamed(mut self, names: &[usize]) -> Self {
        self.0.iter_mut().flat_map(|best| &mut best.1).for_each(|member| *member = names[*member]);
        self
    }
}

/// The largest size, up to `size`, for which every subset can be tried in these `seconds`.
pub fn affordable_size(objective: &impl Objective, size: usize, seconds: f64) -> usize {
    let (mut subsets, mut cost) = (1.0, 0.0);
    let within_budget = |k: &usize| {
        subsets *= (objective.units() + 1 - k) as f64 / *k as f64;
        cost += subsets * (1 + k) as f64 * objective.trial_cost();
        *k == 1 || cost < 3e9 * seconds
    };
    (1..=size.min(objective.units())).take_while(within_budget).count()
}

pub fn enumerate(runtime: &Runtime, objective: &impl Objective, depth: usize, size: usize) -> Result<Best> {
    fn visit<O: Objective>(
        runtime: &Runtime,
        state: &mut O,
        unit: usize,
        members: &mut Vec<usize>,
        depth: usize,
        best: &mut Best,
    ) -> Result<()> {
        let value = state.trial(unit);
        members.push(unit);
        best.offer(value, members);
        if members.len() < depth && value > f64::NEG_INFINITY && unit + 1 < state.units() {
            runtime.check()?;
            let mut deeper = state.clone();
            deeper.toggle(unit);
            (unit + 1..state.units())
                .try_for_each(|next| visit(runtime, &mut deeper, next, members, depth, best))?;
        }
        members.pop();
        Ok(())
    }
    let parts = runtime.map(0..objective.units(), |first| {
        let mut best = Best::new(size);
        visit(runtime, &mut objective.clone(), first, &mut Vec::new(), depth, &mut best)?;
        Ok(best)
    })?;
    Ok(parts.into_iter().fold(Best::new(size), Best::merged))
}

/// Exchanges start from this many of the members that contribute least.
const WEAKEST: usize = 6;

struct LocalSearch<O> {
    state: O,
    members: Vec<usize>,
    is_member: Vec<bool>,
    value: f64,
    best: Best,
}

impl<O: Objective> LocalSearch<O> {
    fn toggle(&mut self, unit: usize, value: f64) {
        self.state.toggle(unit);
        self.is_member[unit] = !self.is_member[unit];
        if self.is_member[unit] {
            self.members.push(unit)
        } else {
            self.members.retain(|&member| member != unit)
        }
        self.value = value;
        self.best.offer(value, &self.members);
    }

    fn best_outsider(&mut self) -> Option<(usize, f64)> {
        let outsiders = (0..self.is_member.len()).filter(|&unit| !self.is_member[unit]);
        let allowed =
            outsiders.map(|unit| (unit, self.state.trial(unit))).filter(|trial| trial.1 > f64::NEG_INFINITY);
        allowed.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Members with the value of the set without each, the most dispensable first.
    fn weakest(&mut self) -> Vec<(usize, f64)> {
        let mut trials: Vec<_> = self.members.iter().map(|&unit| (unit, self.state.trial(unit))).collect();
        trials.sort_by(|a, b| b.1.total_cmp(&a.1));
        trials
    }

    fn exchange(&mut self, runtime: &Runtime) -> Result<()> {
        for _ in 0..self.members.len() + 2 {
            let before = self.value;
            for (unit, _) in self.weakest().into_iter().take(WEAKEST) {
                runtime.check()?;
                let (with, without) = (self.value, self.state.trial(unit));
                self.toggle(unit, without);
                let (entrant, value) = self.best_outsider().unwrap_or((unit, with));
                self.toggle(entrant, value);
            }
            if self.value <= before + 1e-9 * before.abs() {
                break;
            }
        }
        Ok(())
    }
}

/// Grows a set from `seed` and then greedily, and shrinks it again, exchanging members on the
/// way. The seed goes in unquestioned, because no part of a masked cluster looks influential.
pub fn local_search(
    runtime: &Runtime,
    objective: impl Objective,
    seed: &[usize],
    size: usize,
) -> Result<Best> {
    let is_member = vec![false; objective.units()];
    let mut search =
        LocalSearch { state: objective, members: Vec::new(), is_member, value: 0.0, best: Best::new(size) };
    for &unit in seed.iter().take(size) {
        runtime.check()?;
        let value = search.state.trial(unit);
        if value > f64::NEG_INFINITY {
            search.toggle(unit, value);
        }
    }
    while search.members.len() < size {
        let Some((unit, value)) = search.best_outsider() else { break };
        search.toggle(unit, value);
        search.exchange(runtime)?;
    }
    while search.members.len() > 1 {
        search.exchange(runtime)?;
        let (unit, value) = search.weakest()[0];
        search.toggle(unit, value);
    }
    Ok(search.best)
}
