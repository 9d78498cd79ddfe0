//! Entry points for a model that works out each unit's change in the coefficients itself.

use crate::call::respond;
use crate::input::Input;
use crate::output::record;
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::changes::{Hypothesis, Movement, Size, sizes};
use retrovoi_core::distribution::student::Tail;
use retrovoi_core::error::{Error, Result};
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::measures::Measures;

fn cuts(input: &Input) -> Result<Cuts> {
    Cuts::new(input.doubles("cuts")?).ok_or_else(|| Error::Input("a hypothesis needs one or two cuts".into()))
}

#[extendr]
fn rust_size_changes(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (changes, weighted) = (input.matrix("change")?, input.matrix("weighted")?);
        let (found, squares) =
            sizes(runtime, changes, weighted, input.matrix("contrasts")?, input.doubles("se")?)?;
        let column = |part: fn(&Size) -> f64| found.iter().map(part).collect::<Vec<_>>();
        Ok(record!(
            rvsi = column(|size| size.squared_length),
            shift = column(|size| size.largest.map_or(f64::NAN, |largest| largest.1)),
            component = column(|size| size.largest.map_or(f64::NAN, |largest| largest.0 as f64 + 1.0)),
            shift_squares = squares,
        ))
    })
}

/// A row of the classes' log probabilities for each location and scale.
#[extendr]
fn rust_class_chances(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let (cuts, df) = (cuts(input)?, input.doubles("df")?);
        let (locations, scales) = (input.doubles("location")?, input.doubles("scale")?);
        let mut chances = Mat::full(locations.len(), cuts.points().len() + 1, f64::NAN);
        for (row, (&location, &scale)) in locations.iter().zip(scales).enumerate() {
            if location.is_finite() && scale > 0.0 {
                let found = cuts.standardised(location, scale).probabilities_at(df[row]);
                found.ln().iter().enumerate().for_each(|(class, ln)| chances[(row, class)] = *ln);
            }
        }
        Ok(chances.into())
    })
}

#[extendr]
fn rust_score_hypothesis(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let hypothesis = Hypothesis {
            cuts: cuts(input)?,
            centre: input.number("centre")?,
            error: input.number("se")?,
            df: input.number("df")?,
        };
        let (shift, scale) = (input.doubles("shift")?, input.doubles("scale")?);
        let (resolved, deviate) = (input.doubles("resolved")?, input.doubles("deviate")?);
        let (df, normal) = (input.doubles("df_without")?, Tail::new(f64::INFINITY));
        let found = runtime.map(0..shift.len(), |i| {
            let movement = Movement {
                shift: shift[i],
                scale: scale[i],
                df: df[i],
                resolved: resolved[i],
                deviate: deviate[i],
            };
            Ok(hypothesis.measures(&normal, &movement))
        })?;
        let column = |part: fn(&Measures) -> f64| found.iter().map(part).collect::<Vec<_>>();
        Ok(record!(
            rvsi = column(|unit| unit.rvsi),
            pvsi = column(|unit| unit.pvsi),
            evoir = column(|unit| unit.evoir),
            p_value = column(|unit| unit.p_value),
        ))
    })
}

extendr_module! {
    mod changes;
    fn rust_size_changes;
    fn rust_class_chances;
    fn rust_score_hypothesis;
}
