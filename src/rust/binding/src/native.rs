//! Entry points for the standard families: the samplers, and reweighting without callbacks.

use crate::call::respond;
use crate::draws::{decision, valuation_columns};
use crate::gaussian::aim;
use crate::input::Input;
use crate::kernel::{family, noise, roots, terms};
use crate::output::record;
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::draws::decision::principal_axes;
use retrovoi_core::draws::native::{Native, Sample, Standing, Task};
use retrovoi_core::error::Result;
use retrovoi_core::glm::likelihood::Likelihood;
use retrovoi_core::glm::link::Link;
use retrovoi_core::glm::model::{Draws, Model};
use retrovoi_core::glm::own_effects::deletion_ratios;
use retrovoi_core::glm::prediction::Prediction;
use retrovoi_core::glm::unit::Unit;
use retrovoi_core::runtime::stream;
use retrovoi_core::sampler::density::Density;
use retrovoi_core::sampler::{Prior, Start, VariancePrior, conjugate, nuts};
use retrovoi_core::search::from_draws::search;

pub fn model<'a>(request: &Input<'a>) -> Result<Model<'a>> {
    let model = request.get("model")?;
    let (x, offset, responses) = (model.matrix("x")?, model.doubles("offset")?, model.doubles("responses")?);
    Ok(Model {
        family: family(model)?,
        x,
        offset,
        responses,
        weights: model.doubles("weights")?,
        terms: terms(model, responses.len())?,
    })
}

pub fn prior<'a>(request: &Input<'a>) -> Result<Prior<'a>> {
    let prior = request.get("prior")?;
    let variance = |term: &Input<'a>| {
        Ok(if term.has("means") {
            VariancePrior::Exponential(term.doubles("means")?)
        } else {
            VariancePrior::InverseGamma { shape: term.number("shape")?, rate: term.number("rate")? }
        })
    };
    Ok(Prior {
        mean: prior.doubles("mean")?,
        root: prior.matrix("root")?,
        variances: prior.items("random").into_iter().map(variance).collect::<Result<_>>()?,
        bases: prior.items("random").into_iter().map(|term| term.matrix("basis")).collect::<Result<_>>()?,
        auxiliary_median: prior.optional_number("auxiliary_median")?,
    })
}

pub fn start<'a>(request: &Input<'a>) -> Result<Start<'a>> {
    let start = request.get("start")?;
    Ok(Start { eta: start.doubles("eta")?, auxiliary: start.number("auxiliary")?, roots: roots(start)? })
}

fn draws<'a>(draws: &Input<'a>) -> Result<Draws<'a>> {
    let effects =
        draws.items("random").into_iter().map(|term| term.matrix("effects")).collect::<Result<_>>()?;
    Ok(Draws {
        fixed: draws.matrix("theta")?,
        auxiliary: draws.doubles("auxiliary")?,
        effects,
        roots: roots(draws)?,
    })
}

#[extendr]
fn rust_conjugate(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let mut stream = stream(input.seed()?, 0);
        let (theta, sigma) = conjugate::draw(
            input.doubles("coefficients")?,
            input.matrix("root")?,
            noise(input)?,
            input.count("draws")?,
            &mut stream,
        );
        Ok(record!(theta = theta, auxiliary = sigma))
    })
}

#[extendr]
fn rust_sample(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, prior, start) = (model(input)?, prior(input)?, start(input)?);
        let density = Density::new(runtime, &model, &prior, &start)?;
        let sample = nuts::sample(
            runtime,
            &density,
            input.count("chains")?,
            input.count("draws")?,
            input.flag("widen"),
            input.seed()?,
        )?;
        Ok(record!(
            parameters = sample.parameters,
            ln_weights = sample.ln_weights,
            divergences = sample.divergences
        ))
    })
}

/// Units by reweighting the `draws`. Unless the units are candidates, there are also the
/// `full_draws` given all the data, and their `full_features`.
#[extendr]
fn rust_reweight(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, in_hand, units) = (model(input)?, draws(input.get("draws")?)?, input.units()?);
        let ln_weights = |name| input.get(name)?.optional_doubles("ln_weights");
        let all = input.find("full_draws").map(draws).transpose()?;
        let (mut standing, mut full) = (Standing::Candidate, None);
        if let Some(draws) = &all {
            let sample = Sample { draws, ln_weights: ln_weights("full_draws")? };
            full = Some(decision(input, "full_features")?.means(&sample.weights().values));
            standing = if input.flag("saw_unit") { Standing::Seen } else { Standing::Deleted(sample) };
        }
        let (decision, tracked) = (decision(input, "features")?, input.matrix("tracked")?);
        let native = Native::new(Task {
            sample: Sample { draws: &in_hand, ln_weights: ln_weights("draws")? },
            standing,
            decision: &decision,
            full: full.as_ref(),
            tracked,
            will_refit: input.flag("will_refit"),
            simulations: input.optional_count("simulations")?,
        });
        let seeds = input.integers("seeds")?;
        let reports = runtime.map(0..units.count(), |index| {
            let mut stream = stream(seeds[index] as u64, 0);
            native.unit(
                runtime,
                &Unit::new(runtime, &model, &in_hand, units.rows(index), &mut stream)?,
                &mut stream,
            )
        })?;
        Ok(record!(
            valuation = valuation_columns(&reports.iter().map(|report| report.valuation).collect::<Vec<_>>()),
            means = Mat::from_fn(reports.len(), tracked.ncols(), |i, j| reports[i].means[j]),
            is_tail_rough = reports.iter().map(|report| f64::from(report.is_tail_rough)).collect::<Vec<_>>(),
            pareto_k = reports.iter().map(|report| report.pareto_k).collect::<Vec<_>>(),
            is_reliable =
                reports.iter().map(|report| f64::from(report.is_deletion_reliable)).collect::<Vec<_>>(),
        ))
    })
}

/// One unit's deletion ratios, simulations, or log-likelihood of `responses`. The same seed
/// gives the same fresh random effects each time.
#[extendr]
fn rust_unit(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, draws, rows, mut stream) =
            (model(input)?, draws(input.get("draws")?)?, input.indices("rows")?, stream(input.seed()?, 0));
        let unit = Unit::new(runtime, &model, &draws, &rows, &mut stream)?;
        if let Some(responses) = input.optional_matrix("responses")? {
            let mut ln_likelihood = Mat::zeros(draws.count(), responses.ncols());
            Likelihood::new(&unit).evaluate(runtime, responses, ln_likelihood.as_mut())?;
            return Ok(ln_likelihood.into());
        }
        if input.flag("simulate") {
            runtime.reserve(3 * draws.count() * rows.len())?;
            return Ok(unit.simulate_all(&mut stream).into());
        }
        Ok(deletion_ratios(runtime, &unit)?.into())
    })
}

#[extendr]
fn rust_search_native(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, draws, units) = (model(input)?, draws(input.get("draws")?)?, input.units()?);
        let ratios = |unit| {
            deletion_ratios(
                runtime,
                &Unit::new(runtime, &model, &draws, units.rows(unit), &mut stream(0, 0))?,
            )
        };
        Ok(search(
            runtime,
            &decision(input, "features")?,
            (units.count(), input.count("size")?),
            aim(input),
            ratios,
        )?
        .into())
    })
}

/// Predicted means as coordinates on `axes`, or with `find_axes` those axes, or else whole.
#[extendr]
fn rust_predictions(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let prediction = Prediction {
            x: input.matrix("x")?,
            offset: input.doubles("offset")?,
            link: Link::from_name(input.text("link")?)?,
        };
        let theta = input.matrix("theta")?;
        let values = match input.optional_matrix("axes")? {
            Some(axes) => prediction.scores(runtime, theta, axes)?,
            None if input.flag("find_axes") => {
                principal_axes(prediction.pilot_means(runtime, theta)?.as_ref())?
            }
            None => {
                runtime.reserve(3 * theta.nrows() * prediction.x.nrows()).map(|()| prediction.means(theta))?
            }
        };
        Ok(values.into())
    })
}

extendr_module! {
    mod native;
    fn rust_conjugate;
    fn rust_sample;
    fn rust_reweight;
    fn rust_unit;
    fn rust_search_native;
    fn rust_predictions;
}
