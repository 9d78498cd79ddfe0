//! Entry points: Deletion when the errors are correlated, or their variance is estimated.

use crate::call::respond;
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::*;
use faer::{Mat, MatRef};
use retrovoi_core::correlated::heterogeneity::{Estimator, Sample};
use retrovoi_core::correlated::meta_analysis::MetaAnalysis;
use retrovoi_core::correlated::precision::{given_rest, invert};
use retrovoi_core::error::{Error, Result};
use retrovoi_core::numeric::dense::invert_upper;
use retrovoi_core::numeric::triangle;
use retrovoi_core::units::Units;

/// The `blocks`: their `units`, and the `values` of a square matrix for each in turn.
fn blocks<'a>(request: &Input<'a>) -> Result<(Units, Vec<MatRef<'a, f64>>)> {
    let blocks = request.get("blocks")?;
    let (units, mut values) = (blocks.units()?, blocks.doubles("values")?);
    let mut next = |block: usize| {
        let size = units.rows(block).len();
        let (own, others) = values.split_at_checked(size * size)?;
        values = others;
        Some(MatRef::from_column_major_slice(own, size, size))
    };
    let matrices = (0..units.count()).map(&mut next).collect::<Option<_>>();
    Ok((units, matrices.ok_or_else(|| Error::Numerical("the blocks do not match their rows".into()))?))
}

#[extendr]
fn rust_invert_blocks(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let (blocks, covariances) = blocks(request)?;
        let found = invert(runtime, &blocks, &covariances, request.matrix("values")?)?;
        let columns =
            found.precisions.iter().flat_map(|block| (0..block.ncols()).map(|j| block.col_as_slice(j)));
        let precisions: Vec<f64> = columns.flatten().copied().collect();
        Ok(record!(precisions = precisions, whitened = found.whitened, weighted = found.weighted))
    })
}

#[extendr]
fn rust_given_rest(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let (blocks, precisions) = blocks(request)?;
        given_rest(runtime, &blocks, &precisions, request.matrix("weighted")?, &request.units()?)
            .map(Output::from)
    })
}

#[extendr]
fn rust_meta_deletions(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let sample = Sample {
            x: request.matrix("x")?.to_owned(),
            y: request.doubles("y")?.to_vec(),
            variances: request.doubles("variances")?.to_vec(),
        };
        let estimator = Estimator::from_name(request.text("estimator")?)?;
        let model = MetaAnalysis::new(
            sample,
            invert_upper(request.matrix("root")?),
            estimator,
            request.number("tau2")?,
        );
        let (units, given) = (request.units()?, request.matrix("contrasts")?);
        let contrasts =
            if given.nrows() > given.ncols() { triangle::of_matrix(given) } else { given.to_owned() };
        let found =
            runtime.map(0..units.count(), |unit| model.delete(units.rows(unit), contrasts.as_ref()))?;
        Ok(record!(
            tau2 = model.tau2,
            change = Mat::from_fn(found.len(), given.ncols(), |unit, j| found[unit].change[j]),
            pvsi = found.iter().map(|unit| unit.pvsi).collect::<Vec<_>>(),
            p_value = found.iter().map(|unit| unit.p_value).collect::<Vec<_>>(),
            df = found.iter().map(|unit| unit.df).collect::<Vec<_>>(),
        ))
    })
}

extendr_module! {
    mod correlated;
    fn rust_invert_blocks;
    fn rust_given_rest;
    fn rust_meta_deletions;
}
