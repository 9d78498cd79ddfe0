//! Entry points of the search for outlying sets.

use crate::call::respond;
use crate::output::record;
use extendr_api::prelude::*;
use retrovoi_core::robust::mean_shift::remainders;
use retrovoi_core::search::concentration::{Concentration, Criterion};

#[extendr]
fn rust_robust_distances(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let concentration = Concentration {
            values: input.matrix("values")?,
            criterion: if input.flag("is_regression") {
                Criterion::TrimmedSquares
            } else {
                Criterion::Determinant
            },
            sample: &input.indices("sample")?,
            size: input.count("size")?,
            starts: input.count("starts")?,
        };
        Ok(concentration.distances(runtime)?.into())
    })
}

#[extendr]
fn rust_mean_shifts(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (x, root) = (input.matrix("x")?, input.matrix("root")?);
        let found = remainders(runtime, x, root, input.doubles("residuals")?, &input.units()?)?;
        Ok(record!(
            sum_of_squares = found.iter().map(|rest| rest.sum_of_squares).collect::<Vec<_>>(),
            df = found.iter().map(|rest| rest.df).collect::<Vec<_>>(),
        ))
    })
}

extendr_module! {
    mod outliers;
    fn rust_mean_shifts;
    fn rust_robust_distances;
}
