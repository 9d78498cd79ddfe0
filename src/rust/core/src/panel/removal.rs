//! What a unit takes with it from columns that have had the effects projected out.
//!
//! Deleting rows U also changes the other rows' residuals on the effects. With P the projection on
//! the effects, the cross-products of columns Y fall by Y_U' (I − P_UU)⁺ Y_U, and the degrees of
//! freedom by the rank of I − P_UU. The main factor's part of that matrix is the identity less a
//! rank-one term for each level, so it is whitened in closed form, and I − A G A' remains.

use super::effects::Effects;
use super::pivoted::{Pivoted, complement};
use crate::gaussian::deletion::DELICATE;
use crate::numeric::dense::multiply;
use faer::{Mat, MatMut, MatRef};

/// A direction of the effects with less than this share of its information left goes with the unit.
/// It is above the kernel's own limit because G comes from normal equations.
pub const LOST_EFFECT: f64 = 1e-9;
/// The most entries of A to hold for one unit.
const LARGEST: usize = 1 << 24;
/// What refitting costs for each entry of the data, in the operations of a matrix product.
const REFIT_COST: f64 = 1000.0;

pub struct Removal {
    /// T, where T'T is the fall in the cross-products.
    pub rows: Mat<f64>,
    pub degrees: usize,
}

impl Effects<'_> {
    /// `columns` has the unit's `rows`. `None` if refitting would be quicker or more accurate.
    pub(super) fn removal(&self, rows: &[usize], columns: MatRef<'_, f64>) -> Option<Removal> {
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&place| self.level(rows[place]));
        let rows: Vec<usize> = order.iter().map(|&place| rows[place]).collect();
        let runs = || rows.chunk_by(|&a, &b| self.level(a) == self.level(b));
        let profiles = runs().flat_map(|run| &self.profiles[self.level(run[0])]);
        let mut support: Vec<usize> = profiles.map(|entry| entry.0).collect();
        support.sort_unstable();
        support.dedup();
        if self.is_refit_quicker(rows.len(), support.len(), columns.ncols()) {
            return None;
        }
        let mut both = Mat::zeros(rows.len(), support.len() + columns.ncols());
        for (j, mut column) in both.subcols_mut(support.len(), columns.ncols()).col_iter_mut().enumerate() {
            order.iter().enumerate().for_each(|(i, &place)| column[i] = columns[(place, j)]);
        }
        let (mut start, mut degrees) = (0, rows.len());
        for run in runs() {
            self.fill_dummies(run, &support, both.subrows_mut(start, run.len()));
            if run.len() == self.members.rows(self.level(run[0])).len() {
                degrees -= 1;
            } else {
                self.whiten_level(run, both.subrows_mut(start, run.len()))?;
            }
            start += run.len();
        }
        let (dummies, columns) = both.as_ref().split_at_col(support.len());
        if support.is_empty() {
            return Some(Removal { rows: columns.to_owned(), degrees });
        }
        let inverse =
            Mat::from_fn(support.len(), support.len(), |i, j| self.inverse.get(support[i], support[j]));
        let (rows, lost) = whiten_others(dummies, inverse.as_ref(), columns)?;
        Some(Removal { rows, degrees: degrees.checked_sub(lost)? })
    }

    fn is_refit_quicker(&self, rows: usize, support: usize, columns: usize) -> bool {
        let (m, k) = (rows as f64, support as f64);
        let refit = self.cost + REFIT_COST * (self.weights.len() * columns) as f64;
        rows * support > LARGEST || 4.0 * m * k * k + 10.0 * m.min(k).powi(3) > refit
    }

    /// Writes the rows of A for some rows of one main level.
    fn fill_dummies(&self, run: &[usize], support: &[usize], mut out: MatMut<'_, f64>) {
        let place = |column: usize| support.partition_point(|&earlier| earlier < column);
        for &(column, share) in &self.profiles[self.level(run[0])] {
            let j = place(column);
            run.iter().enumerate().for_each(|(i, &row)| out[(i, j)] = -share * self.weights[row].sqrt());
        }
        for (i, &row) in run.iter().enumerate().filter(|(_, row)| self.is_linked(**row)) {
            self.dummies(row).for_each(|column| out[(i, place(column))] += self.weights[row].sqrt());
        }
    }

    /// Multiplies by (I − s s' / W)^(−1/2), where s holds the root weights of part of a main level.
    fn whiten_level(&self, run: &[usize], values: MatMut<'_, f64>) -> Option<()> {
        let held: f64 = run.iter().map(|&row| self.weights[row]).sum();
        let left = 1.0 - held / self.totals[self.level(run[0])];
        if left < DELICATE {
            return None;
        }
        let scales: Vec<f64> = run.iter().map(|&row| self.weights[row].sqrt()).collect();
        let stretch = (left.sqrt().recip() - 1.0) / held;
        for column in values.col_iter_mut() {
            let along: f64 = column.as_ref().iter().zip(&scales).map(|(value, scale)| value * scale).sum();
            column.iter_mut().zip(&scales).for_each(|(value, scale)| *value += stretch * along * scale);
        }
        Some(())
    }
}

/// T with T'T = Y'(I − A G A')⁺Y, and the number of directions lost.
fn whiten_others(a: MatRef<'_, f64>, g: MatRef<'_, f64>, y: MatRef<'_, f64>) -> Option<(Mat<f64>, usize)> {
    let whiten = |hat: Mat<f64>, columns: MatRef<'_, f64>| {
        let left = Pivoted::new(complement(hat.as_ref()).as_ref(), LOST_EFFECT);
        (left.smallest_pivot > DELICATE).then(|| (left.whiten(columns), hat.nrows() - left.rank()))
    };
    if a.nrows() <= a.ncols() {
        return whiten(multiply(multiply(a, g).as_ref(), a.transpose()), y);
    }
    // By Woodbury's identity with Z Z' = A G A', it is Y'Y + Y'Z (I − Z'Z)⁺ Z'Y.
    let z = multiply(a, Pivoted::new(g, 0.0).root.as_ref());
    let (extra, lost) = whiten(multiply(z.transpose(), z.as_ref()), multiply(z.transpose(), y).as_ref())?;
    Some((faer::concat![[y], [extra.as_ref()]], lost))
}
