//! The independent clusters of a mixed model: rows that share random effects, directly or through others.

use super::model::{Block, Model};
use crate::numeric::union_find::find;
use crate::units::Units;

pub struct Clusters {
    pub rows: Units,
    /// Effects are counted from the first parameter that is one.
    pub effects: Units,
    /// Each effect's cluster, and its place there.
    pub places: Vec<(usize, usize)>,
}

impl Clusters {
    pub fn new(model: &Model, effects: usize) -> Self {
        let random: Vec<&Block> = model.blocks.iter().filter(|block| block.levels.is_some()).collect();
        let first = |block: &Block, row: usize| block.parameter(row, 0) - model.fixed;
        let rows = if random.is_empty() { 0 } else { model.rows() };
        let mut leaders = Vec::from_iter(0..effects);
        for row in 0..rows {
            for effect in random.iter().flat_map(|block| (first(block, row)..).take(block.x.ncols())) {
                let [a, b] = [first(random[0], row), effect].map(|effect| find(&mut leaders, effect));
                leaders[a.max(b)] = a.min(b);
            }
        }
        let (mut places, mut sizes) = (vec![(0, 0); effects], Vec::new());
        for effect in 0..effects {
            let leader = find(&mut leaders, effect);
            let cluster = if leader == effect { sizes.len() } else { places[leader].0 };
            sizes.resize(sizes.len().max(cluster + 1), 0);
            places[effect] = (cluster, sizes[cluster]);
            sizes[cluster] += 1;
        }
        let code = |effect: usize| places[effect].0 as i32 + 1;
        let row_codes: Vec<i32> = (0..rows).map(|row| code(first(random[0], row))).collect();
        Self {
            rows: Units::from_codes(&row_codes, sizes.len()),
            effects: Units::from_codes(&(0..effects).map(code).collect::<Vec<_>>(), sizes.len()),
            places,
        }
    }

    pub fn count(&self) -> usize {
        self.effects.count()
    }

    /// How many effects each cluster has.
    pub fn sizes(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).map(|cluster| self.effects.rows(cluster).len())
    }
}
