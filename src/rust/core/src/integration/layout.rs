//! The order in which a model's coefficients and effects are eliminated.
//!
//! The terms with most levels are *local*: they fall into blocks that share no row. The
//! coefficients and the other terms are *global*. The precision is then block diagonal with a
//! border, whether the terms are nested or crossed. Every coordinate is standard normal a priori.

use crate::error::{Error, Result};
use crate::glm::model::Model;
use crate::numeric::dense::{as_column, invert_upper, multiply};
use crate::numeric::small::Small;
use crate::numeric::union_find::find;
use crate::sampler::Prior;

#[derive(Clone, Default)]
pub struct Block {
    pub rows: Vec<usize>,
    pub width: usize,
    /// Where its effects, and its factor, start among those of all the blocks.
    pub first: usize,
    pub first_entry: usize,
}

pub struct Partition {
    pub blocks: Vec<Block>,
    pub block_of: Vec<usize>,
    pub global_width: usize,
    is_local: Vec<bool>,
    /// For each term and level, the first column: within its block, or among the global ones.
    columns: Vec<Vec<usize>>,
}

impl Partition {
    pub fn cheapest(model: &Model) -> Self {
        let mut order: Vec<usize> = (0..model.terms.len()).collect();
        order.sort_by_key(|&term| std::cmp::Reverse(model.terms[term].sizes.len()));
        let candidates = (0..=order.len()).map(|count| Self::new(model, &order[..count]));
        candidates.min_by(|a, b| a.work().total_cmp(&b.work())).expect("no term need be local")
    }

    /// Roughly, the multiplications in one factorisation with its variances.
    pub fn work(&self) -> f64 {
        let global = self.global_width as f64;
        let local = |block: &Block| {
            let (rows, width) = (block.rows.len() as f64, block.width as f64);
            (rows + width) * width * (width + 2.0 * global)
        };
        (self.block_of.len() as f64 + global) * global * global + self.blocks.iter().map(local).sum::<f64>()
    }

    fn new(model: &Model, local: &[usize]) -> Self {
        let rows = model.responses.len();
        let mut parents: Vec<usize> = (0..rows).collect();
        for term in local.iter().map(|&term| &model.terms[term]) {
            let mut first_rows = vec![None; term.sizes.len()];
            for (row, &level) in term.levels.iter().enumerate() {
                let joined = find(&mut parents, *first_rows[level].get_or_insert(row));
                let own = find(&mut parents, row);
                parents[own] = joined;
            }
        }
        let (mut blocks, mut places, mut block_of) = (Vec::new(), vec![None; rows], Vec::new());
        for row in 0..rows {
            let head = if local.is_empty() { 0 } else { find(&mut parents, row) };
            let place = *places[head].get_or_insert_with(|| {
                blocks.push(Block::default());
                blocks.len() - 1
            });
            blocks[place].rows.push(row);
            block_of.push(place);
        }
        let is_local: Vec<bool> = (0..model.terms.len()).map(|term| local.contains(&term)).collect();
        let (mut global_width, mut columns) = (model.x.ncols(), Vec::new());
        for (term, &is_local) in model.terms.iter().zip(&is_local) {
            let mut firsts = vec![usize::MAX; term.sizes.len()];
            for (row, &level) in term.levels.iter().enumerate() {
                if firsts[level] == usize::MAX {
                    let width = if is_local { &mut blocks[block_of[row]].width } else { &mut global_width };
                    firsts[level] = *width;
                    *width += term.width();
                }
            }
            columns.push(firsts);
        }
        let (mut first, mut first_entry) = (0, 0);
        for block in &mut blocks {
            (block.first, block.first_entry) = (first, first_entry);
            first += block.width;
            first_entry += block.width * block.width;
        }
        Self { blocks, block_of, global_width, is_local, columns }
    }

    /// The local effects, and the entries of their factors.
    pub fn local_sizes(&self) -> (usize, usize) {
        let ends = |block: &Block| (block.first + block.width, block.first_entry + block.width * block.width);
        self.blocks.last().map_or((0, 0), ends)
    }
}

pub struct Layout<'a> {
    pub model: &'a Model<'a>,
    pub partition: Partition,
    /// The coefficients are the prior's mean plus this times their coordinates.
    pub unwhitening: Small,
    /// The linear predictors where every coordinate is zero.
    pub offset: Vec<f64>,
    whitened: Small,
}

impl<'a> Layout<'a> {
    pub fn new(model: &'a Model<'a>, prior: &Prior) -> Result<Self> {
        let unwhitening = invert_upper(prior.root);
        if !unwhitening.is_all_finite() {
            return Err(Error::Numerical("the prior on the coefficients is singular".into()));
        }
        let centre = multiply(model.x, as_column(prior.mean));
        Ok(Self {
            model,
            partition: Partition::cheapest(model),
            whitened: Small::of(multiply(model.x, unwhitening.as_ref()).as_ref()),
            unwhitening: Small::of(unwhitening.as_ref()),
            offset: model.offset.iter().zip(centre.col_as_slice(0)).map(|(a, b)| a + b).collect(),
        })
    }

    /// Writes a row's design into zeroed slices, given the `roots` of the terms' covariances.
    #[inline(always)]
    pub fn design(&self, row: usize, roots: &[Small], local: &mut [f64], global: &mut [f64]) {
        global.iter_mut().zip(self.whitened.row(row)).for_each(|(to, from)| *to = *from);
        for (index, (term, root)) in self.model.terms.iter().zip(roots).enumerate() {
            let side = if self.partition.is_local[index] { &mut *local } else { &mut *global };
            let out = &mut side[self.partition.columns[index][term.levels[row]]..];
            for a in 0..root.rows {
                let z = term.z[(row, a)];
                out.iter_mut().zip(&root.row(a)[..=a]).for_each(|(to, from)| *to += z * from);
            }
        }
    }
}
