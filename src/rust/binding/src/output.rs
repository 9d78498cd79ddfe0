//! Results on their way to R, which sets the names and dimensions (see `decode()` there).

use extendr_api::prelude::{CanBeNA, List, Robj};
use faer::Mat;
use retrovoi_core::search::subsets::Best;

pub enum Output {
    Null,
    Doubles(Vec<f64>),
    Integers(Vec<i32>),
    Flag(bool),
    Texts(Vec<String>),
    Matrix(Mat<f64>),
    List(Vec<Output>),
    Record(Vec<(&'static str, Output)>),
    /// An answer, after the names of the limits on work that it reached.
    Limited(Vec<&'static str>, Box<Output>),
}

/// Builds an [`Output::Record`] from `name = value` pairs.
macro_rules! record {
    ($($name:ident = $value:expr),* $(,)?) => {
        $crate::output::Output::Record(vec![$((stringify!($name), $value.into())),*])
    };
}
pub(crate) use record;

macro_rules! conversions {
    ($($source:ty => $build:expr),* $(,)?) => {
        $(impl From<$source> for Output {
            fn from(value: $source) -> Self {
                $build(value)
            }
        })*
    };
}

conversions! {
    Vec<f64> => Output::Doubles,
    f64 => |value| Output::Doubles(vec![value]),
    usize => |count| Output::Doubles(vec![count as f64]),
    bool => Output::Flag,
    String => |text| Output::Texts(vec![text]),
    Mat<f64> => Output::Matrix,
    Vec<Output> => Output::List,
    (Best, usize) => |(best, enumerated): (Best, usize)| record!(
        sets = best.0.iter().map(|found| Output::indices(found.1.iter().copied())).collect::<Vec<_>>(),
        values = best.0.iter().map(|found| found.0).collect::<Vec<_>>(),
        enumerated = enumerated,
    ),
}

impl<T: Into<Output>> From<Option<T>> for Output {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

pub fn nan_as_na(value: f64) -> f64 {
    if value.is_nan() { f64::na() } else { value }
}

pub fn tagged(tag: &str, detail: Robj, content: Robj) -> Robj {
    List::from_values([tag.into(), detail, content]).into()
}

impl Output {
    /// Indices as R counts them.
    pub fn indices(indices: impl IntoIterator<Item = usize>) -> Self {
        Self::Integers(indices.into_iter().map(|index| index as i32 + 1).collect())
    }

    pub fn into_r(self) -> Robj {
        let list = |items: Vec<Output>| {
            Robj::from(List::from_values(items.into_iter().map(Self::into_r).collect::<Vec<_>>()))
        };
        match self {
            Self::Null => ().into(),
            Self::Doubles(values) => values.into_iter().map(nan_as_na).collect::<Vec<_>>().into(),
            Self::Integers(values) => values.into(),
            Self::Flag(value) => value.into(),
            Self::Texts(texts) => texts.into(),
            Self::Matrix(matrix) => {
                let values: Vec<f64> =
                    (0..matrix.ncols()).flat_map(|j| matrix.col_as_slice(j)).copied().collect();
                tagged(
                    "matrix",
                    vec![matrix.nrows() as i32, matrix.ncols() as i32].into(),
                    Self::Doubles(values).into_r(),
                )
            }
            Self::List(items) => tagged("list", ().into(), list(items)),
            Self::Limited(names, answer) => tagged("limited", names.into(), answer.into_r()),
            Self::Record(entries) => {
                let (names, items): (Vec<&str>, Vec<Output>) = entries.into_iter().unzip();
                tagged("list", names.into(), list(items))
            }
        }
    }
}
