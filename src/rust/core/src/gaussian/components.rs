//! How far a unit moves each of the target's components, in standard errors.
//!
//! Every entry of a units × components table is computed, but only the largest of each row and
//! the squares of each column are kept. With so many components that this would be quadratic
//! (predictions at every row), the largest is sought among a shortlist and the unit's own rows.
//! By Cauchy and Schwarz, a row of a regression moves no prediction more than its own.

use super::specification::Setup;
use crate::error::{Result, require};
use crate::numeric::dense::{add_gram, apply, column, multiply, multiply_into, multiply_lower_into};
use crate::numeric::simd::{add_products, dispatch, dot};
use crate::numeric::triangle::BLOCK;
use crate::runtime::{Limit, Runtime, pieces};
use faer::{Accum, Mat, MatRef};

const MULTIPLICATIONS_PER_SECOND: f64 = 2e9;
/// This many components are searched exhaustively whatever that costs, which is linear in the rows.
const ALWAYS_SEARCHED: usize = 512;
const SHORTLIST: usize = 128;

pub struct Components<'a> {
    contrasts: MatRef<'a, f64>,
    /// Given all the data, and before any baseline is added.
    pub estimate: Vec<f64>,
    pub se: Vec<f64>,
    /// From a change in the whitened coefficients to each component's shift, a row for each.
    map: Mat<f64>,
    is_upper: bool,
    shortlist: Option<Shortlist<'a>>,
}

struct Shortlist<'a> {
    components: Vec<usize>,
    map: Mat<f64>,
    /// The component that predicts each row, numbered from 1; or empty.
    own: &'a [i32],
}

/// The component that a unit moves most, and its shift.
#[derive(Clone, Copy)]
pub struct Largest {
    pub component: usize,
    pub shift: f64,
}

/// What is added up over the units, and a task's working space.
pub struct Tally {
    /// Each component's squared shifts, or if those are many the Gram matrix of the changes.
    total: Mat<f64>,
    table: Mat<f64>,
}

impl Tally {
    pub fn into_total(self) -> Mat<f64> {
        self.total
    }
}

/// What a shift is divided by: one if there is no standard error, as in a perfect fit.
fn divisor(se: f64) -> f64 {
    if se > 0.0 && se.is_finite() { se } else { 1.0 }
}

impl<'a> Components<'a> {
    /// The standard errors are from `covariance` if there is one, and otherwise the kernel's.
    pub fn new(setup: &Setup, contrasts: MatRef<'a, f64>, covariance: Option<MatRef<f64>>) -> Result<Self> {
        let (count, p) = (contrasts.nrows(), setup.coefficients.len());
        require(
            count > 0 && contrasts.ncols() == p && covariance.is_none_or(|given| given.shape() == (p, p)),
            "the components do not have a column for each coefficient",
        )?;
        let mut map = multiply(contrasts, setup.transform.as_ref());
        let variance = setup.problem.noise.variance();
        // Where the two agree the kernel's factor serves, since a covariance loses twice the digits.
        let differs = |given: &MatRef<f64>| {
            (0..p).any(|j| {
                (variance * setup.transform.row(j).squared_norm_l2() / given[(j, j)] - 1.0).abs() > 1e-7
            })
        };
        let variances = match covariance.filter(differs) {
            Some(given) => row_products(multiply(contrasts, given).as_ref(), contrasts),
            None => row_products(map.as_ref(), map.as_ref()).iter().map(|square| variance * square).collect(),
        };
        let se: Vec<f64> = variances.into_iter().map(f64::sqrt).collect();
        for j in 0..p {
            map.col_as_slice_mut(j).iter_mut().zip(&se).for_each(|(value, se)| *value /= divisor(*se));
        }
        Ok(Self {
            contrasts,
            estimate: apply(contrasts, setup.coefficients),
            se,
            is_upper: count == p && (0..p).all(|j| (j + 1..p).all(|i| map[(i, j)] == 0.0)),
            map,
            shortlist: None,
        })
    }

    pub fn are_many(&self) -> bool {
        self.map.nrows() > ALWAYS_SEARCHED.max(self.map.ncols())
    }

    /// How many units can be searched exhaustively.
    pub fn affordable_units(&self, runtime: &Runtime) -> f64 {
        let (count, p) = self.map.shape();
        let budget = MULTIPLICATIONS_PER_SECOND * runtime.seconds(Limit::Components);
        if !self.are_many() { f64::INFINITY } else { (budget / (count * p) as f64).ceil().max(1.0) }
    }

    /// Searches only components spread evenly through the list, and those in `own`.
    pub fn shortlisted(mut self, own: &'a [i32]) -> Result<Self> {
        let (count, p) = self.map.shape();
        require(
            own.iter().all(|&k| (1..=count as i32).contains(&k)),
            "a row's own component does not exist",
        )?;
        let components: Vec<usize> = (0..count).step_by(count.div_ceil(SHORTLIST)).collect();
        let map = Mat::from_fn(components.len(), p, |k, j| self.map[(components[k], j)]);
        self.shortlist = Some(Shortlist { components, map, own });
        Ok(self)
    }

    pub fn count(&self) -> usize {
        self.se.len()
    }

    #[inline]
    pub fn is_shortlisted(&self) -> bool {
        self.shortlist.is_some()
    }

    #[inline]
    pub fn has_se(&self, component: usize) -> bool {
        divisor(self.se[component]) == self.se[component]
    }

    #[inline]
    pub fn without(&self, largest: Largest) -> f64 {
        self.estimate[largest.component] - largest.shift * divisor(self.se[largest.component])
    }

    pub fn tally(&self, units: usize) -> Tally {
        let (count, p) = self.map.shape();
        let total = if self.are_many() { Mat::zeros(p, p) } else { Mat::zeros(count, 1) };
        Tally { total, table: Mat::zeros(units.min(BLOCK), count.min(BLOCK.max(p))) }
    }

    /// Each component's squared shifts, from the sum of the tallies.
    pub fn squares(&self, total: MatRef<f64>) -> Vec<f64> {
        if !self.are_many() {
            return column(total, 0).to_vec();
        }
        let whole = Mat::from_fn(total.nrows(), total.nrows(), |i, j| total[(i.max(j), i.min(j))]);
        row_products(multiply(self.map.as_ref(), whole.as_ref()).as_ref(), self.map.as_ref())
    }

    /// For up to [`BLOCK`] units, whose whitened changes are `sizes` times the rows of `directions`.
    pub fn largest(&self, directions: MatRef<f64>, sizes: &[f64], tally: &mut Tally) -> Vec<Largest> {
        let map = self.shortlist.as_ref().map_or(self.map.as_ref(), |list| list.map.as_ref());
        let (mut shifts, mut places) = ([0.0_f64; BLOCK], [0_u64; BLOCK]);
        let len = sizes.len();
        for piece in pieces(map.nrows(), tally.table.ncols()) {
            let mut table = tally.table.submatrix_mut(0, 0, len, piece.len());
            let part = map.subrows(piece.start, piece.len()).transpose();
            if self.is_upper {
                multiply_lower_into(table.as_mut(), directions, part);
            } else {
                multiply_into(table.as_mut(), Accum::Replace, directions, part);
            }
            dispatch(
                #[inline(always)]
                || {
                    let mut scaled = [0.0; BLOCK];
                    let (scaled, shifts, places) =
                        (&mut scaled[..len], &mut shifts[..len], &mut places[..len]);
                    for (offset, place) in piece.enumerate() {
                        let values = &column(table.as_ref(), offset)[..len];
                        for unit in 0..len {
                            scaled[unit] = values[unit] * sizes[unit];
                            let is_larger = scaled[unit].abs() > shifts[unit].abs();
                            shifts[unit] = if is_larger { scaled[unit] } else { shifts[unit] };
                            places[unit] = if is_larger { place as u64 } else { places[unit] };
                        }
                        if !self.are_many() {
                            tally.total[(place, 0)] += dot(scaled, scaled);
                        }
                    }
                },
            );
        }
        if self.are_many() {
            let changes = Mat::from_fn(len, directions.ncols(), |i, j| directions[(i, j)] * sizes[i]);
            add_gram(tally.total.as_mut(), changes.as_ref());
        }
        let component = |place: usize| self.shortlist.as_ref().map_or(place, |list| list.components[place]);
        (0..len)
            .map(|unit| Largest { component: component(places[unit] as usize), shift: shifts[unit] })
            .collect()
    }

    /// The larger of `found` and the shifts of the predictions at the unit's own rows.
    #[inline]
    pub fn or_own(&self, found: Largest, rows: &[usize], change: impl Fn(usize) -> f64) -> Largest {
        let Some(list) = &self.shortlist else { return found };
        let shift_of = |&own: &i32| {
            let component = own as usize - 1;
            let shift = self.map.row(component).iter().enumerate().map(|(j, value)| value * change(j)).sum();
            Largest { component, shift }
        };
        rows.iter().filter_map(|&row| list.own.get(row)).map(shift_of).fold(found, larger)
    }

    /// Each component's shift for this change in the whitened coefficients.
    pub fn shifts_of(&self, change: &[f64]) -> Vec<f64> {
        apply(self.map.as_ref(), change)
    }

    /// The components at other coefficients: their values, and their shifts from there.
    pub fn at(&self, coefficients: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let values = apply(self.contrasts, coefficients);
        let shifts =
            (0..self.count()).map(|k| (self.estimate[k] - values[k]) / divisor(self.se[k])).collect();
        (values, shifts)
    }
}

impl Largest {
    pub fn of(shifts: &[f64]) -> Self {
        let entries = shifts.iter().enumerate().map(|(component, &shift)| Self { component, shift });
        entries.fold(Self { component: 0, shift: 0.0 }, larger)
    }
}

fn larger(first: Largest, second: Largest) -> Largest {
    if second.shift.abs() > first.shift.abs() { second } else { first }
}

/// The diagonal of `left * right'`.
fn row_products(left: MatRef<f64>, right: MatRef<f64>) -> Vec<f64> {
    let mut products = vec![0.0; left.nrows()];
    (0..left.ncols()).for_each(|j| add_products(&mut products, column(left, j), column(right, j)));
    products
}
