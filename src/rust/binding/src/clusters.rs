//! Entry points: the adjustments of clusters' residuals behind CR2, CR3 and the jackknife.

use crate::call::respond;
use crate::input::Input;
use crate::output::record;
use extendr_api::prelude::*;
use retrovoi_core::error::Result;
use retrovoi_core::robust::block_power::{Covariance, Sparse, block_powers};
use retrovoi_core::robust::rotation::rotate;

#[extendr]
fn rust_rotate_clusters(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let design = (input.matrix("x")?, input.matrix("whitening")?);
        let found = rotate(runtime, design, input.doubles("residuals")?, &input.units()?)?;
        Ok(record!(basis = found.basis, residuals = found.residuals, leverage = found.leverage))
    })
}

fn sparse<'a>(input: &Input<'a>, name: &str) -> Result<Sparse<'a>> {
    let matrix = input.get(name)?;
    Ok(Sparse {
        starts: matrix.integers("starts")?,
        columns: matrix.integers("columns")?,
        values: matrix.doubles("values")?,
    })
}

#[extendr]
fn rust_block_powers(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let covariance = Covariance {
            diagonal: input.doubles("diagonal")?,
            design: sparse(input, "design")?,
            elimination: sparse(input, "elimination")?,
            inner: sparse(input, "inner")?,
            floor: input.number("floor")?,
        };
        let (exponent, columns) = (input.number("exponent")?, input.matrix("columns")?);
        let [adjusted, lost] = block_powers(runtime, &covariance, &input.units()?, exponent, columns)?;
        Ok(record!(adjusted = adjusted, lost = lost))
    })
}

extendr_module! {
    mod clusters;
    fn rust_rotate_clusters;
    fn rust_block_powers;
}
