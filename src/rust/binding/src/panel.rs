//! Entry points: absorbed fixed effects, instrumental variables and transformed panels.

use crate::call::respond_in_columns;
use crate::input::Input;
use crate::output::{Output, nan_as_na, record};
use extendr_api::prelude::*;
use faer::{MatMut, MatRef};
use retrovoi_core::error::{Error, Result};
use retrovoi_core::gaussian::Noise;
use retrovoi_core::gaussian::influence::Caveats;
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::measures::Caveat;
use retrovoi_core::panel::change::Estimate;
use retrovoi_core::panel::effects::Effects;
use retrovoi_core::panel::exchange::Exchanges;
use retrovoi_core::panel::fit::{Data, Solution};
use retrovoi_core::panel::influence::Panel;
use retrovoi_core::panel::report::Report;
use retrovoi_core::runtime::Runtime;
use retrovoi_core::units::Units;

fn with_data<T>(input: &Input, work: impl FnOnce(Data) -> Result<T>) -> Result<T> {
    let data = input.get("data")?;
    let factors: Vec<_> =
        data.items("factors").into_iter().map(|factor| factor.integers("codes")).collect::<Result<_>>()?;
    let data = Data {
        x: data.matrix("x")?,
        y: data.doubles("y")?,
        instruments: data.optional_matrix("instruments")?,
        factors: &factors,
        weights: data.doubles("weights")?,
    };
    data.check()?;
    work(data)
}

#[extendr]
fn rust_panel_fit(request: Robj) -> Robj {
    let names = (["x", "residuals", "leverage"], "is_kept");
    respond_in_columns(&request, names, |runtime, input, [x, residuals, leverage], is_kept| {
        with_data(input, |data| {
            let effects = Effects::new(runtime, data.factors, data.weights)?;
            let x = MatMut::from_column_major_slice_mut(x, data.x.nrows(), data.x.ncols());
            let Solution { fit, basis, df } = data.solve(runtime, effects.as_ref(), x, residuals)?;
            match &effects {
                Some(effects) => effects.leverage(runtime, leverage)?,
                None => leverage.fill(0.0),
            }
            is_kept.iter_mut().enumerate().for_each(|(j, flag)| *flag = fit.kept.contains(&j).into());
            Ok(record!(
                coefficients = fit.coefficients,
                root = fit.root,
                sum_of_squares = fit.sum_of_squares,
                df = df,
                basis = basis,
            ))
        })
    })
}

fn estimate<'a>(input: &Input<'a>) -> Result<Estimate<'a>> {
    let (fit, target) = (input.get("fit")?, input.get("target")?);
    let noise = match fit.optional_number("dispersion")? {
        Some(variance) => Noise::Known { variance },
        None => Noise::Estimated { sum_of_squares: fit.number("sum_of_squares")?, df: fit.number("df")? },
    };
    let cuts = target.optional_doubles("cuts")?.and_then(Cuts::new);
    Ok(Estimate::new(
        fit.doubles("coefficients")?,
        fit.matrix("root")?,
        noise,
        target.matrix("contrasts")?,
        cuts,
    ))
}

/// Each unit's `note` is its place in the answer's list of caveats, or missing.
fn respond_with_report(
    request: &Robj,
    work: impl FnOnce(&Runtime, &Input, Report) -> Result<Caveats> + Send,
) -> Robj {
    let names = (["rvsi", "pvsi", "evoir", "p_value", "change", "scale", "df"], "note");
    respond_in_columns(
        request,
        names,
        |runtime, input, [rvsi, pvsi, evoir, p_value, change, scale, df], note| {
            let caveats =
                work(runtime, input, Report::new([rvsi, pvsi, evoir, p_value], change, [scale, df]))?;
            let (mut measures, mut kinds) = ([rvsi, pvsi, evoir, p_value], Vec::<Caveat>::new());
            note.fill(i32::na());
            for (unit, caveat) in caveats {
                measures.iter_mut().for_each(|vector| vector[unit] = nan_as_na(vector[unit]));
                if !kinds.contains(&caveat) {
                    kinds.push(caveat);
                }
                note[unit] = 1 + kinds.iter().take_while(|&&kind| kind != caveat).count() as i32;
            }
            Ok(Output::Texts(kinds.iter().map(|kind| kind.name().into()).collect()))
        },
    )
}

/// Without `units`, for every row.
#[extendr]
fn rust_panel_changes(request: Robj) -> Robj {
    respond_with_report(&request, |runtime, input, report| {
        with_data(input, |data| {
            let (fit, (rows, columns)) = (input.get("fit")?, data.x.shape());
            let units = input.has("units").then(|| input.units()).transpose()?;
            if units.as_ref().is_some_and(|units| !units.are_within(rows)) {
                return Err(Error::Input("a unit has a row that the model lacks".into()));
            }
            let panel = Panel {
                data,
                x: MatRef::from_column_major_slice(fit.doubles("x")?, rows, columns),
                residuals: fit.doubles("residuals")?,
                basis: fit.optional_matrix("basis")?,
                leverage: fit.doubles("leverage")?,
                estimate: estimate(input)?,
            };
            panel.influence(runtime, units.as_ref(), report)
        })
    })
}

#[extendr]
fn rust_exchange_changes(request: Robj) -> Robj {
    respond_with_report(&request, |runtime, input, report| {
        let given = input.get("exchanges")?;
        let (removed, added, count) = (given.get("removed")?, given.get("added")?, given.count("count")?);
        let exchanges = Exchanges {
            removed: (removed.matrix("rows")?, Units::from_codes(removed.integers("units")?, count)),
            added: (added.matrix("rows")?, Units::from_codes(added.integers("units")?, count)),
            successors: removed.matrix("successors")?,
            noise: added.doubles("noise")?,
        };
        exchanges.influence(runtime, &estimate(input)?, report)
    })
}

extendr_module! {
    mod panel;
    fn rust_panel_fit;
    fn rust_panel_changes;
    fn rust_exchange_changes;
}
