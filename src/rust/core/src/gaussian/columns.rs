//! Where the kernel writes its results: the caller's own vectors, so that a million rows are
//! written once.

use super::components::{Components, Largest};
use crate::hypothesis::classes::Probabilities;
use crate::measures::{Caveat, Measures};

/// The units that have a caveat.
pub type Caveats = Vec<(usize, Caveat)>;

pub struct Columns<'a> {
    pub rvsi: &'a mut [f64],
    pub pvsi: &'a mut [f64],
    pub evoir: &'a mut [f64],
    pub p_value: &'a mut [f64],
}

/// What a unit does in the target's own terms. A column that is not wanted is empty.
#[derive(Default)]
pub struct ShiftColumns<'a> {
    pub shift: &'a mut [f64],
    /// Numbered from 1, with 0 for none.
    pub component: &'a mut [i32],
    pub without: &'a mut [f64],
    /// Under a hypothesis, that of the class `class` without the unit.
    pub probability: &'a mut [f64],
    pub class: usize,
    pub ln_rvsi: &'a mut [f64],
    /// Unit after unit, the change in every coefficient.
    pub changes: &'a mut [f64],
}

/// Splits off the first `count` values, or as many as there are.
fn take<'a, T>(values: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    let whole = std::mem::take(values);
    let (first, rest) = whole.split_at_mut(count.min(whole.len()));
    *values = rest;
    first
}

impl<'a> Columns<'a> {
    /// Splits off the first `count` units.
    pub(super) fn take(&mut self, count: usize) -> Self {
        let [rvsi, pvsi, evoir, p_value] =
            [&mut self.rvsi, &mut self.pvsi, &mut self.evoir, &mut self.p_value]
                .map(|column| take(column, count));
        Self { rvsi, pvsi, evoir, p_value }
    }

    #[inline]
    pub(super) fn set(&mut self, index: usize, measures: &Measures) {
        (self.rvsi[index], self.pvsi[index]) = (measures.rvsi, measures.pvsi);
        (self.evoir[index], self.p_value[index]) = (measures.evoir, measures.p_value);
    }

    pub fn fill(mut self, measures: &[Measures]) -> Caveats {
        measures.iter().enumerate().for_each(|(index, measures)| self.set(index, measures));
        measures.iter().enumerate().filter_map(|(index, measures)| Some((index, measures.caveat?))).collect()
    }
}

impl ShiftColumns<'_> {
    pub(super) fn take(&mut self, count: usize, coefficients: usize) -> Self {
        Self {
            shift: take(&mut self.shift, count),
            component: take(&mut self.component, count),
            without: take(&mut self.without, count),
            probability: take(&mut self.probability, count),
            class: self.class,
            ln_rvsi: take(&mut self.ln_rvsi, count),
            changes: take(&mut self.changes, count * coefficients),
        }
    }

    /// `found` holds the largest shift and that component's value without the unit, if the target
    /// is identified there.
    #[inline]
    pub(super) fn set(&mut self, index: usize, components: &Components, found: Option<(Largest, f64)>) {
        (self.shift[index], self.component[index], self.without[index]) = match found {
            Some((Largest { component, shift }, without)) => {
                (if components.has_se(component) { shift } else { f64::NAN }, component as i32 + 1, without)
            }
            None => (f64::NAN, 0, f64::NAN),
        };
    }

    /// From the classes without the unit and with it.
    pub(super) fn set_classes(
        &mut self,
        index: usize,
        rvsi: f64,
        classes: Option<(Probabilities, Probabilities)>,
    ) {
        self.probability[index] = classes.map_or(f64::NAN, |(rest, _)| rest.ln()[self.class].exp());
        self.ln_rvsi[index] = match classes {
            Some((rest, full)) if rvsi < 1e-290 => rest.ln_divergence(&full),
            _ => rvsi.ln(),
        };
    }

    pub(super) fn set_change(&mut self, index: usize, change: impl ExactSizeIterator<Item = f64>) {
        let start = index * change.len();
        self.changes.iter_mut().skip(start).zip(change).for_each(|(out, value)| *out = value);
    }
}
