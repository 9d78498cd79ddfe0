//! Entry points of the Gaussian kernel.

use crate::call::{respond, respond_in_columns, respond_into};
use crate::input::Input;
use crate::kernel::{Setup, units, with_setup, working};
use crate::output::{Output, nan_as_na, record};
use extendr_api::prelude::*;
use retrovoi_core::error::{Result, require};
use retrovoi_core::gaussian::columns::{Caveats, Columns, ShiftColumns};
use retrovoi_core::gaussian::components::Components;
use retrovoi_core::gaussian::influence::Pass;
use retrovoi_core::gaussian::least_squares::{Fit, factor};
use retrovoi_core::gaussian::refit::{Refit, Source, dominant_units, is_perfect};
use retrovoi_core::glm::iteration::Iterated;
use retrovoi_core::hypothesis::classes::Probabilities;
use retrovoi_core::measures::Caveat;
use retrovoi_core::numeric::dense::multiply;
use retrovoi_core::numeric::triangle;
use retrovoi_core::runtime::Runtime;
use retrovoi_core::search::from_kernel::{Aim, Reference, search};
use retrovoi_core::search::plan::Planner;
use retrovoi_core::units::Units;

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

/// The units' deletions by other means than downdating, if the request gives any: a `source` to
/// refit, or the `estimates` that iterating found.
fn refits(
    runtime: &Runtime,
    request: &Input,
    setup: &Setup,
    units: &Units,
) -> Result<Option<Vec<Option<Refit>>>> {
    if let Some(source) = request.find("source") {
        let (x, y) = (source.matrix("x")?, source.doubles("y")?);
        let shape = (setup.problem.design.rows(), setup.coefficients.len());
        require(x.shape() == shape && y.len() == shape.0, "the data to refit are not the kernel's")?;
        let source = Source { x, y, contrasts: setup.contrasts.as_ref() };
        let refit = |unit| source.refit(runtime, units.rows(unit), &setup.target, setup.problem.noise);
        return runtime.map(0..units.count(), refit).map(Some);
    }
    if !request.has("estimates") {
        return Ok(None);
    }
    let estimates = request.items("estimates");
    require(estimates.len() == units.count(), "each unit needs one estimate")?;
    let relocate = |(unit, estimate): (usize, &Input)| {
        setup.relocated(
            runtime,
            units.rows(unit),
            estimate.doubles("coefficients")?,
            estimate.optional_matrix("covariance")?,
        )
    };
    runtime.map(estimates.into_iter().enumerate(), relocate).map(Some)
}

/// The units that have each kind of caveat, by its name.
fn by_kind(caveats: &Caveats) -> Output {
    let mut kinds: Vec<_> = caveats.iter().map(|entry| entry.1).collect();
    kinds.sort_unstable_by_key(|kind| *kind as u8);
    kinds.dedup();
    let units_with =
        |kind| Output::indices(caveats.iter().filter(|entry| entry.1 == kind).map(|entry| entry.0));
    Output::Record(kinds.into_iter().map(|kind| (kind.name(), units_with(kind))).collect())
}

const COLUMNS: [&str; 9] =
    ["rvsi", "pvsi", "evoir", "p_value", "shift", "without", "probability_without", "log_rvsi", "changes"];

/// The measures and shifts of the `units`, or of every row.
#[extendr]
fn rust_influence(request: Robj) -> Robj {
    respond_in_columns(&request, (COLUMNS, "component"), |runtime, input, mut doubles, component| {
        with_setup(runtime, input, |setup| {
            let wanted = input.get("components")?;
            let mut components =
                Components::new(setup, wanted.matrix("contrasts")?, wanted.optional_matrix("covariance")?)?;
            let units = input.has("units").then(|| units(input, setup)).transpose()?;
            let refits =
                units.as_ref().map(|units| refits(runtime, input, setup, units)).transpose()?.flatten();
            let searchable = components.affordable_units(runtime);
            if refits.is_none() && component.len() as f64 > searchable {
                components = components.shortlisted(wanted.optional_integers("own")?.unwrap_or_default())?;
            }
            let [rvsi, pvsi, evoir, p_value, shift, without, probability, ln_rvsi, changes] =
                doubles.each_mut().map(|column| &mut **column);
            let columns = Columns { rvsi, pvsi, evoir, p_value };
            let class = wanted.optional_count("class")?.map_or(0, |class| class.saturating_sub(1));
            let shifts = ShiftColumns {
                shift,
                component: &mut *component,
                without,
                probability,
                class,
                ln_rvsi,
                changes,
            };
            let summary = match units.as_ref().zip(refits) {
                Some((units, refits)) => {
                    setup.rescore(runtime, &components, units, &refits, columns, shifts)?
                }
                None => Pass { setup, components: &components, reviser: working(input, setup)?.as_ref() }
                    .run(runtime, units.as_ref(), columns, shifts)?,
            };
            // Only a caveat or a missing standard error leaves a value missing, so R's mark for
            // that need not cost a pass over every column.
            let mut mark = |unit: usize| {
                doubles[..8]
                    .iter_mut()
                    .filter_map(|column| column.get_mut(unit))
                    .for_each(|value| *value = nan_as_na(*value));
                component[unit] = if component[unit] == 0 { i32::na() } else { component[unit] };
            };
            summary.caveats.iter().for_each(|entry| mark(entry.0));
            if !(0..components.count()).all(|k| components.has_se(k)) {
                (0..input.get("lengths")?.count("shift")?).for_each(mark);
            }
            Ok(record!(
                caveats = by_kind(&summary.caveats),
                ln_probabilities = setup.target.ln_probabilities(setup.problem.noise, None),
                estimate = components.estimate,
                se = components.se,
                shift_squares = summary.shift_squares,
                searchable = searchable,
            ))
        })
    })
}

/// For each unit of a GLM, the `coefficients` without it, or whether that leaves it `is_separated`.
#[extendr]
fn rust_iterate(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        with_setup(runtime, input, |setup| {
            let (units, with_covariance) = (units(input, setup)?, input.flag("with_covariance"));
            let Some(working) = working(input, setup)? else { return Ok(Output::Null) };
            let iterate = |unit| {
                Ok(match working.iterate(runtime, setup, units.rows(unit), with_covariance)? {
                    Iterated::Found { coefficients, covariance, p_value } => {
                        record!(coefficients = coefficients, covariance = covariance, p_value = p_value)
                    }
                    Iterated::Unbounded => record!(is_separated = true),
                    Iterated::NotFound => record!(is_separated = false),
                })
            };
            Ok(runtime.map(0..units.count(), iterate)?.into())
        })
    })
}

/// For each unit, the coefficients that are lost with it.
#[extendr]
fn rust_lost_coefficients(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        with_setup(runtime, input, |setup| {
            let units = units(input, setup)?;
            let lost = |unit| setup.lost_coefficients(runtime, units.rows(unit)).map(Output::indices);
            Ok(runtime.map(0..units.count(), lost)?.into())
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
            let (Setup { problem, target, .. }, units) = (setup, units(input, setup)?);
            let describe = |deletion| {
                let (location, scales, df) = target.marginals(problem.noise, deletion);
                record!(
                    location = location,
                    scale = scales,
                    df = df,
                    ln_probabilities = target.ln_probabilities(problem.noise, deletion)
                )
            };
            let deletions = match refits(runtime, input, setup, &units)? {
                Some(refits) => refits.into_iter().map(|refit| refit.map(|refit| refit.deletion)).collect(),
                None => runtime
                    .map(0..units.count(), |unit| problem.deletion(runtime, units.rows(unit), target))?,
            };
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
            let probabilities = input.optional_doubles("ln_probabilities")?.map(Probabilities::from_ln);
            let reference = input.optional_matrix("reference")?.map(|coefficients| Reference {
                centre: multiply(setup.contrasts.as_ref(), coefficients).col_as_slice(0).to_vec(),
                probabilities,
            });
            let (units, size) = (units(input, setup)?, input.count("size")?);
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
                candidates: &units(input, setup)?,
            };
            let picks = if input.has("size") {
                planner.batch(runtime, input.count("size")?, input.doubles("costs")?)?
            } else {
                Vec::new()
            };
            let working = working(input, setup)?;
            let is_doubtful = |&unit: &usize| {
                working.as_ref().is_some_and(|working| {
                    working
                        .doubt_rows(planner.design, planner.candidates.rows(unit), None)
                        .is_some_and(|doubt| doubt != Caveat::Curved)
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
    fn rust_iterate;
    fn rust_lost_coefficients;
    fn rust_dominant_units;
    fn rust_posteriors;
    fn rust_search;
    fn rust_plan;
}
