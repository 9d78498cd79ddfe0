//! Entry points of the Gaussian kernel.

use crate::call::{respond, respond_into};
use crate::input::Input;
use crate::kernel::{Setup, with_setup, working};
use crate::output::{Output, nan_as_na, record};
use extendr_api::prelude::*;
use retrovoi_core::error::Result;
use retrovoi_core::gaussian::influence::{Caveats, Columns};
use retrovoi_core::gaussian::least_squares::{Fit, factor};
use retrovoi_core::gaussian::refit::{Source, dominant_units, is_perfect};
use retrovoi_core::gaussian::score::Scorer;
use retrovoi_core::hypothesis::classes::Probabilities;
use retrovoi_core::numeric::dense::multiply;
use retrovoi_core::numeric::triangle;
use retrovoi_core::search::from_kernel::{Aim, Reference, search};
use retrovoi_core::search::plan::Planner;

#[extendr]
fn rust_least_squares(request: Robj) -> Robj {
    respond_into(&request, |runtime, input, [residuals]| {
        let (x, y) = (input.matrix("x")?, input.doubles("y")?);
        let fit = Fit::new(factor(runtime, x, y, &[])?.as_ref());
        fit.residuals(runtime, x, y, residuals)?;
        Ok(record!(kept = Output::indices(fit.kept), root = fit.root, coefficients = fit.coefficients))
    })
}

#[extendr]
fn rust_bonferroni(request: Robj) -> Robj {
    respond_into(&request, |_, input, [adjusted]| {
        let tests = input.number("tests")?;
        let adjust = |p: f64| if p * tests > 1.0 { 1.0 } else { nan_as_na(p * tests) };
        adjusted.iter_mut().zip(input.doubles("p_value")?).for_each(|(out, &p)| *out = adjust(p));
        Ok(Output::Null)
    })
}

#[extendr]
fn rust_triangle(request: Robj) -> Robj {
    respond(&request, |_, input| Ok(triangle::of_matrix(input.matrix("x")?).into()))
}

#[extendr]
fn rust_sum_of_squares(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let (residuals, total) = (input.matrix("residuals")?, input.matrix("residuals")?.squared_norm_l2());
        Ok(record!(total = total, is_perfect = is_perfect(total, input.number("scale")?, residuals.nrows())))
    })
}

fn source<'a>(request: &Input<'a>, setup: &'a Setup) -> Result<Option<Source<'a>>> {
    let Some(source) = request.find("source") else { return Ok(None) };
    Ok(Some(Source { x: source.matrix("x")?, y: source.doubles("y")?, contrasts: setup.contrasts.as_ref() }))
}

/// Marks the missing values for R, and lists the caveats.
fn report(caveats: &Caveats, vectors: [&mut [f64]; 4], setup: &Setup) -> Output {
    for vector in vectors {
        caveats.iter().for_each(|&(unit, _)| vector[unit] = nan_as_na(vector[unit]));
    }
    let mut kinds: Vec<_> = caveats.iter().map(|entry| entry.1).collect();
    kinds.sort_unstable_by_key(|kind| *kind as u8);
    kinds.dedup();
    let units_with =
        |kind| Output::indices(caveats.iter().filter(|entry| entry.1 == kind).map(|entry| entry.0));
    record!(
        caveats = Output::Texts(kinds.iter().map(|kind| format!("{kind:?}")).collect()),
        units = kinds.iter().map(|&kind| units_with(kind)).collect::<Vec<_>>(),
        ln_probabilities = setup.target.ln_probabilities(setup.problem.noise, None),
    )
}

/// With a `source`, the units are refitted instead of downdated.
#[extendr]
fn rust_influence(request: Robj) -> Robj {
    respond_into(&request, |runtime, input, [rvsi, pvsi, evoir, p_value]| {
        with_setup(runtime, input, |setup| {
            let (Setup { problem, target, .. }, working) = (setup, working(input.get("kernel")?)?);
            let columns = Columns { rvsi, pvsi, evoir, p_value };
            let caveats = if let Some(source) = source(input, setup)? {
                let (units, scorer) = (input.units()?, Scorer::new(target, problem.noise));
                let refit = |unit| {
                    scorer.unit(source.deletion(runtime, units.rows(unit), target, problem.noise)?.as_ref())
                };
                columns.fill(&runtime.map(0..units.count(), refit)?)
            } else if input.has("units") {
                columns.fill(&problem.group_influence(runtime, target, working.as_ref(), &input.units()?)?)
            } else {
                problem.row_influence(runtime, target, working.as_ref(), columns)?
            };
            Ok(report(&caveats, [rvsi, pvsi, evoir, p_value], setup))
        })
    })
}

#[extendr]
fn rust_dominant_units(request: Robj) -> Robj {
    respond(&request, |_, input| Ok(Output::indices(dominant_units(input.matrix("x")?, &input.units()?))))
}

/// The target's posterior given all the data, and without each unit.
#[extendr]
fn rust_posteriors(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        with_setup(runtime, input, |setup| {
            let (Setup { problem, target, .. }, units, source) =
                (setup, input.units()?, source(input, setup)?);
            let describe = |deletion| {
                let (location, scales, df) = target.marginals(problem.noise, deletion);
                record!(
                    location = location,
                    scale = scales,
                    df = df,
                    ln_probabilities = target.ln_probabilities(problem.noise, deletion)
                )
            };
            let deletions = runtime.map(0..units.count(), |unit| match &source {
                Some(source) => source.deletion(runtime, units.rows(unit), target, problem.noise),
                None => problem.deletion(runtime, units.rows(unit), target),
            })?;
            let without: Vec<Output> = deletions
                .iter()
                .map(|deletion| deletion.as_ref().map(|d| describe(Some(d))).into())
                .collect();
            Ok(record!(with = describe(None), without = without, root = setup.root.to_owned()))
        })
    })
}

pub fn aim(input: &Input) -> Aim {
    if input.flag("overturn") { Aim::Overturn } else { Aim::Influence }
}

#[extendr]
fn rust_search(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        with_setup(runtime, input, |setup| {
            let reference = input.matrix("reference").ok().map(|coefficients| Reference {
                centre: multiply(setup.contrasts.as_ref(), coefficients).col_as_slice(0).to_vec(),
                probabilities: input.doubles("ln_probabilities").ok().map(Probabilities::from_ln),
            });
            let (units, size) = (input.units()?, input.count("size")?);
            Ok(search(runtime, &setup.problem, &setup.target, &units, size, aim(input), reference.as_ref())?
                .into())
        })
    })
}

#[extendr]
fn rust_plan(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        with_setup(runtime, input, |setup| {
            let planner = Planner {
                design: setup.problem.design,
                target: &setup.target,
                noise: setup.problem.noise,
                candidates: &input.units()?,
            };
            let picks = if input.has("size") {
                planner.batch(runtime, input.count("size")?, input.doubles("costs")?)?
            } else {
                Vec::new()
            };
            let working = working(input.get("kernel")?)?;
            let is_doubtful = |&unit: &usize| {
                working.as_ref().is_some_and(|working| {
                    working.doubt_rows(planner.design, planner.candidates.rows(unit), None).is_some()
                })
            };
            Ok(record!(
                doubtful = Output::indices((0..planner.candidates.count()).filter(is_doubtful)),
                pvsi = planner.alone(runtime)?,
                picks = Output::indices(picks.iter().map(|pick| pick.0)),
                totals = picks.iter().map(|pick| pick.1).collect::<Vec<_>>(),
            ))
        })
    })
}

extendr_module! {
    mod gaussian;
    fn rust_least_squares;
    fn rust_bonferroni;
    fn rust_triangle;
    fn rust_sum_of_squares;
    fn rust_influence;
    fn rust_dominant_units;
    fn rust_posteriors;
    fn rust_search;
    fn rust_plan;
}
