//! Numbers the levels of the factors that are not eliminated, so that their Schur complement is
//! block diagonal, with a block for each connected set.

use crate::numeric::union_find::find;
use std::ops::Range;

/// A level with less than this share of its weight left is a combination of earlier ones.
const REDUNDANT: f64 = 1e-10;

pub struct Layout {
    /// Each row's column for each factor, row by row. Meaningless for a row of weight zero.
    pub columns: Vec<u32>,
    pub blocks: Vec<Range<usize>>,
    /// The pivot at or below which a column is dropped.
    pub floors: Vec<f64>,
}

/// Each level's total weight. Levels are numbered from 1.
pub fn level_weights(codes: &[i32], weights: &[f64]) -> Vec<f64> {
    let mut totals = vec![0.0; codes.iter().copied().max().unwrap_or(0) as usize];
    codes.iter().zip(weights).for_each(|(&code, weight)| totals[code as usize - 1] += weight);
    totals
}

impl Layout {
    /// `totals` are the level weights of the `others`, and `main` has `main_levels` levels.
    pub fn new(
        main: &[i32],
        main_levels: usize,
        others: &[&[i32]],
        totals: &[Vec<f64>],
        weights: &[f64],
    ) -> Self {
        let factor_of: Vec<usize> = (0..others.len()).flat_map(|k| vec![k; totals[k].len()]).collect();
        let starts: Vec<usize> = (0..others.len()).map(|k| factor_of.partition_point(|&f| f < k)).collect();
        let totals = totals.concat();
        let mut parents: Vec<usize> = (0..totals.len()).collect();
        let mut anchors = vec![usize::MAX; main_levels];
        for (codes, start) in others.iter().zip(&starts) {
            for row in (0..main.len()).filter(|&row| weights[row] > 0.0) {
                let (anchor, level) = (&mut anchors[main[row] as usize - 1], start + codes[row] as usize - 1);
                if *anchor == usize::MAX {
                    *anchor = level;
                }
                let (left, right) = (find(&mut parents, *anchor), find(&mut parents, level));
                parents[left.max(right)] = left.min(right);
            }
        }
        let sets: Vec<usize> = (0..totals.len()).map(|level| find(&mut parents, level)).collect();
        // A redundancy shows at its last column, and rounding is smallest beside a heavy level.
        let mut levels: Vec<usize> = (0..totals.len()).filter(|&level| totals[level] > 0.0).collect();
        levels.sort_by(|&a, &b| sets[a].cmp(&sets[b]).then(totals[a].total_cmp(&totals[b])));

        let mut floors: Vec<f64> = levels.iter().map(|&level| REDUNDANT * totals[level]).collect();
        let mut blocks: Vec<Range<usize>> = Vec::new();
        for set in levels.chunk_by(|&a, &b| sets[a] == sets[b]) {
            let start = blocks.last().map_or(0, |block| block.end);
            blocks.push(start..start + set.len());
            // In a connected set each factor's dummies sum to the main factor's, so one must go.
            (0..others.len())
                .filter_map(|factor| set.iter().rposition(|&level| factor_of[level] == factor))
                .for_each(|heaviest| floors[start + heaviest] = f64::INFINITY);
        }
        let mut places = vec![0; totals.len()];
        levels.iter().enumerate().for_each(|(place, &level)| places[level] = place as u32);
        let mut columns = vec![0; main.len() * others.len()];
        for (factor, (codes, start)) in others.iter().zip(&starts).enumerate() {
            let slots = columns.iter_mut().skip(factor).step_by(others.len());
            slots.zip(*codes).for_each(|(slot, &code)| *slot = places[start + code as usize - 1]);
        }
        Self { columns, blocks, floors }
    }
}
