//! A view of R's arguments that worker threads can read, since they must not touch R.

use extendr_api::prelude::{Attributes, Conversions, Rinternals, Robj};
use faer::MatRef;
use retrovoi_core::error::{Error, Result};
use retrovoi_core::units::Units;

pub enum Input<'a> {
    Null,
    /// The values, and the rows and columns they form.
    Doubles(&'a [f64], usize, usize),
    Integers(&'a [i32]),
    Flag(bool),
    Text(String),
    List(Vec<(String, Input<'a>)>),
    /// Anything else, which every accessor refuses.
    Unreadable,
}

fn malformed(name: &str) -> Error {
    Error::Numerical(format!("the internal argument `{name}` is missing or malformed"))
}

/// Accessors for a field that may be absent, but is an error if it is malformed.
macro_rules! optional {
    ($($name:ident => $required:ident -> $value:ty),* $(,)?) => {
        $(#[allow(dead_code, reason = "every accessor has its optional form")]
        pub fn $name(&self, name: &str) -> Result<Option<$value>> {
            self.find(name).map(|_| self.$required(name)).transpose()
        })*
    };
}

impl<'a> Input<'a> {
    optional! {
        optional_doubles => doubles -> &'a [f64],
        optional_matrix => matrix -> MatRef<'a, f64>,
        optional_integers => integers -> &'a [i32],
        optional_number => number -> f64,
        optional_count => count -> usize,
    }

    pub fn read(request: &'a Robj) -> Self {
        Self::read_part(request)
    }

    fn read_part(object: &Robj) -> Self {
        // SAFETY: `object` is reachable from the request, which R keeps alive and in place for 'a.
        fn as_long_as_request<'a, T>(values: &[T]) -> &'a [T] {
            unsafe { std::slice::from_raw_parts(values.as_ptr(), values.len()) }
        }
        if object.is_null() {
            return Self::Null;
        }
        if let Some(list) = object.as_list() {
            let mut names = object.names().into_iter().flatten();
            return Self::List(
                list.values()
                    .map(|value| (names.next().unwrap_or("").to_string(), Self::read_part(&value)))
                    .collect(),
            );
        }
        if let Some(values) = object.as_real_slice().map(as_long_as_request) {
            let (rows, columns) =
                if object.is_matrix() { (object.nrows(), object.ncols()) } else { (values.len(), 1) };
            return Self::Doubles(values, rows, columns);
        }
        let text = || object.as_str().map(|text| Self::Text(text.to_string()));
        object
            .as_integer_slice()
            .map(as_long_as_request)
            .map(Self::Integers)
            .or_else(|| object.as_bool().map(Self::Flag))
            .or_else(text)
            .unwrap_or(Self::Unreadable)
    }

    pub fn find(&self, name: &str) -> Option<&Self> {
        let Self::List(entries) = self else { return None };
        entries
            .iter()
            .find(|entry| entry.0 == name)
            .map(|entry| &entry.1)
            .filter(|value| !matches!(value, Self::Null))
    }

    pub fn get(&self, name: &str) -> Result<&Self> {
        self.find(name).ok_or_else(|| malformed(name))
    }

    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// The elements of a list; none if it is absent. Anything else is a bug, and panics.
    pub fn items(&self, name: &str) -> Vec<&Self> {
        match self.find(name) {
            None => Vec::new(),
            Some(Self::List(entries)) => entries.iter().map(|entry| &entry.1).collect(),
            Some(_) => panic!("{}", malformed(name)),
        }
    }

    pub fn doubles(&self, name: &str) -> Result<&'a [f64]> {
        let Self::Doubles(values, ..) = self.get(name)? else { return Err(malformed(name)) };
        Ok(values)
    }

    pub fn matrix(&self, name: &str) -> Result<MatRef<'a, f64>> {
        let Self::Doubles(values, rows, columns) = *self.get(name)? else { return Err(malformed(name)) };
        Ok(MatRef::from_column_major_slice(values, rows, columns))
    }

    pub fn integers(&self, name: &str) -> Result<&'a [i32]> {
        let Self::Integers(values) = self.get(name)? else { return Err(malformed(name)) };
        Ok(values)
    }

    /// R's indices, counted from zero.
    pub fn indices(&self, name: &str) -> Result<Vec<usize>> {
        self.get(name)?.as_indices().ok_or_else(|| malformed(name))
    }

    fn as_indices(&self) -> Option<Vec<usize>> {
        let Self::Integers(values) = self else { return None };
        values.iter().map(|&index| usize::try_from(index).ok()?.checked_sub(1)).collect()
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        match self.get(name)? {
            Self::Doubles([value], ..) => Ok(*value),
            Self::Integers([value]) if *value != i32::MIN => Ok(f64::from(*value)),
            _ => Err(malformed(name)),
        }
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        let value = self.number(name)?;
        if value >= 0.0 { Ok(value as usize) } else { Err(malformed(name)) }
    }

    /// A length, or a matrix's rows and columns. A field that is absent has length zero.
    pub fn extents(&self, name: &str) -> Result<Vec<usize>> {
        let values: Vec<f64> = match self.find(name) {
            None => vec![0.0],
            Some(Self::Doubles(values, ..)) => values.to_vec(),
            Some(Self::Integers(values)) => values.iter().map(|&value| f64::from(value)).collect(),
            Some(_) => Vec::new(),
        };
        let is_valid = matches!(values.len(), 1 | 2) && values.iter().all(|&value| value >= 0.0);
        if is_valid { Ok(values.iter().map(|&value| value as usize).collect()) } else { Err(malformed(name)) }
    }

    pub fn seed(&self) -> Result<u64> {
        Ok(self.number("seed")? as u64)
    }

    /// False if it is absent. Anything but one logical value is a bug, and panics.
    pub fn flag(&self, name: &str) -> bool {
        match self.find(name) {
            None => false,
            Some(Self::Flag(value)) => *value,
            Some(_) => panic!("{}", malformed(name)),
        }
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        let Self::Text(text) = self.get(name)? else { return Err(malformed(name)) };
        Ok(text)
    }

    /// `units` holds `sets` of rows, or each row's `codes` and their `count`, or only a `count`
    /// of single rows.
    pub fn units(&self) -> Result<Units> {
        let units = self.get("units")?;
        if units.has("sets") {
            let sets: Option<Vec<_>> = units.items("sets").into_iter().map(Self::as_indices).collect();
            return Ok(Units::from_lists(&sets.ok_or_else(|| malformed("sets"))?));
        }
        let count = units.count("count")?;
        Ok(if units.has("codes") {
            Units::from_codes(units.integers("codes")?, count)
        } else {
            Units::single_rows(count)
        })
    }
}
