//! Entry points for the standard families: the samplers, and reweighting without callbacks.

use crate::call::respond;
use crate::draws::{decision, estimate_values};
use crate::gaussian::aim;
use crate::input::Input;
use crate::kernel::{family, noise, roots, terms};
use crate::output::record;
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::draws::native::Reweighter;
use retrovoi_core::draws::psis::Weights;
use retrovoi_core::error::Result;
use retrovoi_core::glm::link::Link;
use retrovoi_core::glm::model::{Draws, Model};
use retrovoi_core::glm::prediction::Prediction;
use retrovoi_core::glm::unit::Unit;
use retrovoi_core::runtime::stream;
use retrovoi_core::sampler::density::Density;
use retrovoi_core::sampler::{Prior, Start, VariancePrior, conjugate, nuts};
use retrovoi_core::search::from_draws::search;

fn model<'a>(request: &Input<'a>) -> Result<Model<'a>> {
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

fn draws<'a>(request: &Input<'a>) -> Result<Draws<'a>> {
    let draws = request.get("draws")?;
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
        let (model, prior, start) = (model(input)?, input.get("prior")?, input.get("start")?);
        let variance = |term: &Input<'_>| {
            Ok(VariancePrior::InverseGamma { shape: term.number("shape")?, rate: term.number("rate")? })
        };
        let variances = prior
            .items("random")
            .into_iter()
            .map(|term| term.doubles("means").map(VariancePrior::Exponential).or_else(|_| variance(term)));
        let prior = Prior {
            mean: prior.doubles("mean")?,
            root: prior.matrix("root")?,
            variances: variances.collect::<Result<_>>()?,
            auxiliary_median: prior.number("auxiliary_median").ok(),
        };
        let start =
            Start { eta: start.doubles("eta")?, auxiliary: start.number("auxiliary")?, roots: roots(start)? };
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

/// A row per unit: the estimate, Pareto k, and the report's three flags.
#[extendr]
fn rust_reweight(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, draws, units) = (model(input)?, draws(input)?, input.units()?);
        let full = input.has("full").then(|| decision(input, "full")).transpose()?.map(|full| {
            match input.doubles("full_ln_weights") {
                Ok(ln_weights) => full.means(&Weights::bounded(ln_weights).values),
                Err(_) => full.plain_means(),
            }
        });
        let reweighter = Reweighter {
            decision: &decision(input, "features")?,
            ln_weights: input.get("draws")?.doubles("ln_weights").ok(),
            full: full.as_ref(),
            saw_unit: input.flag("saw_unit"),
            will_refit: input.flag("will_refit"),
            simulations: input.count("simulations")?,
            folds: Default::default(),
        };
        let seeds = input.integers("seeds")?;
        let rows = runtime.map(0..units.count(), |index| {
            let mut stream = stream(seeds[index] as u64, 0);
            let report = reweighter.unit(
                runtime,
                &Unit::new(runtime, &model, &draws, units.rows(index), &mut stream)?,
                &mut stream,
            )?;
            let flags = [report.is_deletion_reliable, report.is_simulation_reliable, report.used_regression]
                .map(f64::from);
            Ok([
                &report.estimate.as_ref().map_or([f64::NAN; 8], estimate_values)[..],
                &[report.pareto_k],
                &flags,
            ]
            .concat())
        })?;
        Ok(Mat::from_fn(rows.len(), 12, |i, j| rows[i][j]).into())
    })
}

/// One unit's deletion ratios, simulations, or log-likelihood of `responses`. The same seed
/// gives the same fresh random effects each time.
#[extendr]
fn rust_unit(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, draws, rows, mut stream) =
            (model(input)?, draws(input)?, input.indices("rows")?, stream(input.seed()?, 0));
        let unit = Unit::new(runtime, &model, &draws, &rows, &mut stream)?;
        if let Ok(responses) = input.matrix("responses") {
            let mut ln_likelihood = Mat::zeros(draws.count(), responses.ncols());
            unit.likelihood().evaluate(runtime, responses, ln_likelihood.as_mut())?;
            return Ok(ln_likelihood.into());
        }
        if input.flag("simulate") {
            runtime.reserve(3 * draws.count() * rows.len())?;
            return Ok(unit.simulate_all(&mut stream).into());
        }
        Ok(unit.deletion_ratios(runtime)?.into())
    })
}

#[extendr]
fn rust_search_native(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, draws, units) = (model(input)?, draws(input)?, input.units()?);
        let ratios = |unit| {
            Unit::new(runtime, &model, &draws, units.rows(unit), &mut stream(0, 0))?.deletion_ratios(runtime)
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
        let values = match input.matrix("axes") {
            Ok(axes) => prediction.scores(runtime, theta, axes)?,
            Err(_) if input.flag("find_axes") => prediction.axes(runtime, theta)?,
            Err(_) => {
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
