//! Entry points of tests under sandwich errors, and of the sets that overturn them.

use crate::call::respond;
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::*;
use faer::Mat;
use retrovoi_core::distribution::student::Tail;
use retrovoi_core::error::{Error, Result};
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::robust::classes::{Belief, ln_expected_divergence};
use retrovoi_core::robust::errors::{Errors, Way};
use retrovoi_core::robust::goal::{Critical, Goal, Test};
use retrovoi_core::robust::regression::{Regression, Specification};
use retrovoi_core::runtime::{Limit, Runtime};

/// `with` and `without` have a column each for the location, the scale and the degrees of freedom.
#[extendr]
fn rust_robust_classes(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let cuts = Cuts::new(input.doubles("cuts")?).ok_or(Error::Input("there is no class".into()))?;
        let (with, without) = (input.matrix("with")?, input.matrix("without")?);
        let variances = input.doubles("variances")?;
        let belief = |row: faer::RowRef<f64>| Belief { location: row[0], scale: row[1], df: row[2] };
        let (full, after) = (belief(with.row(0)).probabilities(cuts), Tail::new(with[(0, 2)].max(2.0)));
        let found = runtime.map(0..without.nrows(), |unit| {
            let rest = belief(without.row(unit));
            let classes = rest.probabilities(cuts);
            let is_expected = variances[unit] > 0.0;
            let ln_pvsi = is_expected.then(|| ln_expected_divergence(cuts, rest, &after, variances[unit]));
            Ok((classes, classes.ln_divergence(&full), ln_pvsi.unwrap_or(f64::NAN)))
        })?;
        Ok(record!(
            ln_with = full.ln().to_vec(),
            ln_without = Mat::from_fn(found.len(), full.ln().len(), |unit, class| found[unit].0.ln()[class]),
            ln_rvsi = found.iter().map(|unit| unit.1).collect::<Vec<_>>(),
            ln_pvsi = found.iter().map(|unit| unit.2).collect::<Vec<_>>(),
        ))
    })
}

fn errors(input: &Input) -> Result<Errors> {
    let way = |way: &Input| {
        Ok(Way { codes: way.indices("codes")?, count: way.count("count")?, sign: way.number("sign")? })
    };
    Ok(match input.text("type")? {
        "known" => Errors::Known(input.number("variance")?),
        "own" => Errors::Classical,
        "HC3" => Errors::Hc3,
        _ if input.items("ways").is_empty() => Errors::Hc1,
        _ => Errors::Clustered {
            ways: input.items("ways").into_iter().map(way).collect::<Result<_>>()?,
            is_adjusted: input.flag("is_adjusted"),
        },
    })
}

fn regression<'a>(runtime: &Runtime, request: &Input<'a>, limit: Limit) -> Result<Regression<'a>> {
    let input = request.get("regression")?;
    let given = Specification {
        x: input.matrix("x")?,
        root: input.matrix("root")?,
        residuals: input.doubles("residuals")?,
        contrast: input.doubles("contrast")?,
        estimate: input.number("estimate")?,
        rank: input.count("rank")?,
        units: input.units()?,
        errors: errors(input.get("errors")?)?,
    };
    Regression::new(runtime, given, limit)
}

fn goals<'a>(request: &Input<'a>) -> Result<Vec<Goal<'a>>> {
    let input = request.get("goals")?;
    let critical = Critical { table: input.doubles("critical")?, limit: input.number("limit")? };
    let goal = |(&direction, &side)| Goal { direction, side, critical };
    Ok(input.doubles("direction")?.iter().zip(input.doubles("side")?).map(goal).collect())
}

fn tests(tests: &[Test]) -> Output {
    let each = |part: fn(&Test) -> f64| tests.iter().map(part).collect::<Vec<_>>();
    record!(estimate = each(|test| test.estimate), se = each(|test| test.se), df = each(|test| test.df))
}

#[extendr]
fn rust_fewest_units(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (regression, most) = (regression(runtime, input, Limit::Fragility)?, input.count("most")?);
        let search = |goal| {
            let found = regression.fewest(runtime, goal, most)?;
            let (sizes, path): (Vec<_>, Vec<_>) = regression.path(runtime, &found.units)?.into_iter().unzip();
            Ok(record!(
                units = Output::indices(found.units),
                is_met = found.is_met,
                is_minimal = found.is_minimal,
                sizes = sizes.into_iter().map(|size| size as f64).collect::<Vec<_>>(),
                path = tests(&path),
            ))
        };
        Ok(runtime.map(goals(input)?, search)?.into())
    })
}

/// For each goal, two orders of deletion: greedy, and greedy after the smallest set that meets it.
#[extendr]
fn rust_adverse_orders(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (regression, size) = (regression(runtime, input, Limit::Sets)?, input.count("most")?);
        let mut orders = Vec::new();
        for goal in goals(input)? {
            for start in [Vec::new(), regression.fewest(runtime, goal, size)?.units] {
                orders.push(Output::indices(regression.greedy_order(runtime, goal, &start, size)?));
            }
        }
        Ok(orders.into())
    })
}

#[extendr]
fn rust_expected_sizes(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (most, se, chances) =
            (input.count("most")?, input.number("se")?, input.optional_doubles("chances")?);
        Ok(regression(runtime, input, Limit::Fragility)?
            .expected_sizes(runtime, &goals(input)?, most, se, chances)?
            .into())
    })
}

/// For as many of the `chosen` units, from the first, as is cheap.
#[extendr]
fn rust_tests_without(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        Ok(tests(
            &regression(runtime, input, Limit::RobustErrors)?
                .without_each(runtime, &input.indices("chosen")?)?,
        ))
    })
}

extendr_module! {
    mod robust;
    fn rust_adverse_orders;
    fn rust_expected_sizes;
    fn rust_fewest_units;
    fn rust_tests_without;
    fn rust_robust_classes;
}
