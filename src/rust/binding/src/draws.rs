//! Entry points of the Monte Carlo engine, for a model that R evaluates.

use crate::asked::{Asked, respond_asking};
use crate::call::respond;
use crate::gaussian::aim;
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::{Robj, extendr, extendr_module};
use retrovoi_core::draws::batches::Batches;
use retrovoi_core::draws::decision::{Decision, Divergence, principal_axes};
use retrovoi_core::draws::estimate::{Control, Estimate, Scenarios};
use retrovoi_core::draws::neighbours::Neighbours;
use retrovoi_core::draws::psis::Weights;
use retrovoi_core::draws::regression;
use retrovoi_core::draws::reweight::{Case, Reweighter, Valuation};
use retrovoi_core::draws::support::{self, Layout};
use retrovoi_core::error::{Error, Result};
use retrovoi_core::numeric::dense::column;
use retrovoi_core::runtime::stream;
use retrovoi_core::search::from_draws::search;

/// A custom loss has none.
fn divergence(input: &Input) -> Result<Option<Divergence>> {
    let named = |name: &str| match name {
        "squared" => Ok(Divergence::Squared),
        "cross_entropy" => Ok(Divergence::CrossEntropy),
        "regret" => Ok(Divergence::Regret),
        _ => Err(Error::Numerical(format!("there is no divergence `{name}`"))),
    };
    input.has("divergence").then(|| named(input.text("divergence")?)).transpose()
}

/// The decision on the named features. A custom loss has none, and its values go unused.
pub fn decision(input: &Input, features: &str) -> Result<Decision> {
    Ok(Decision::new(
        input.matrix(features)?,
        divergence(input)?.unwrap_or(Divergence::Squared),
        input.count("batches")?,
    ))
}

/// A vector with an entry per item, and `NA` where there is none. A flag is 0 or 1.
pub fn gather<T>(items: &[Option<T>], field: impl Fn(&T) -> f64) -> Vec<f64> {
    items.iter().map(|item| item.as_ref().map_or(f64::NAN, &field)).collect()
}

fn estimate_columns(estimates: &[Option<Estimate>]) -> Output {
    record!(
        rvsi = gather(estimates, |estimate| estimate.rvsi),
        pvsi = gather(estimates, |estimate| estimate.pvsi),
        evoir = gather(estimates, |estimate| estimate.evoir),
        p_value = gather(estimates, |estimate| estimate.p_value),
        rvsi_se = gather(estimates, |estimate| estimate.rvsi_se),
        pvsi_se = gather(estimates, |estimate| estimate.pvsi_se),
        evoir_se = gather(estimates, |estimate| estimate.evoir_se),
        is_blind = gather(estimates, |estimate| estimate.is_blind.into()),
    )
}

pub fn valuation_columns(valuations: &[Option<Valuation>]) -> Output {
    let estimates: Vec<_> = valuations.iter().map(|found| found.map(|found| found.estimate)).collect();
    record!(
        estimate = estimate_columns(&estimates),
        is_reliable = gather(valuations, |found| found.is_reliable.into()),
        used_regression = gather(valuations, |found| found.used_regression.into()),
    )
}

fn effective(input: &Input) -> Result<f64> {
    Ok(1.0 / input.matrix("weights")?.squared_norm_l2())
}

#[extendr]
fn rust_smooth(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let weights = Weights::smoothed(input.doubles("ln_ratios")?.to_vec());
        Ok(record!(
            is_reliable = weights.are_reliable(),
            pareto_k = weights.pareto_k,
            values = weights.values
        ))
    })
}

/// The draws to take simulations from, and the mass that each stands for.
#[extendr]
fn rust_resample(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let weights = input.doubles("weights")?;
        let batches = Batches { draws: weights.len(), count: input.count("batches")? };
        let (sources, mass) = support::resample(weights, None, batches, input.count("simulations")?);
        Ok(record!(sources = Output::indices(sources), mass = mass))
    })
}

/// One unit by reweighting, with the request's `ln_likelihood()` and, for a custom loss, `values()`.
#[extendr]
fn rust_reweight_asking(request: Robj) -> Robj {
    respond_asking(&request, |runtime, input, asker| {
        let decision = decision(input, "features")?;
        let reweighter = Reweighter::new(&decision, input.count("simulations")?);
        let pool = input.matrix("pool")?;
        let source = Asked {
            asker,
            pool,
            outcomes: input.optional_doubles("outcomes")?,
            folds: if pool.ncols() > 1 { reweighter.folds().len() } else { 1 },
        };
        let case = Case {
            weights: input.doubles("weights")?,
            observed: input.doubles("observed")?,
            rvsi: input.doubles("rvsi")?,
        };
        Ok(valuation_columns(&[Some(reweighter.value(runtime, &source, &case, &mut stream(0, 0))?)]))
    })
}

/// Replicates of the value of going from one weighted sample to another.
#[extendr]
fn rust_divergence(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let (before, after) = (decision(input, "before")?, decision(input, "after")?);
        Ok(before
            .divergence
            .replicates(&before.means(input.doubles("weights")?), &after.plain_means())
            .into())
    })
}

/// From sampled scenarios that R has valued. Their `sources` in the `pool` give a control variate.
#[extendr]
fn rust_estimate(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (mass, divergence) = (input.matrix("mass")?, divergence(input)?);
        let mut scenarios = Scenarios {
            values: input.matrix("values")?.to_owned(),
            mass: mass.to_owned(),
            layout: Layout::Sampled,
            observed: input.optional_number("observed")?.unwrap_or(f64::NAN),
            ties: input.indices("ties")?,
            control: None,
        };
        if divergence.is_some() {
            let (decision, weights) = (decision(input, "features")?, input.doubles("weights")?);
            let stand_in = regression::stand_in(runtime, &decision, weights, input.matrix("pool")?)?;
            scenarios.control =
                Some(Control::new(&stand_in, weights, &input.indices("sources")?, mass.ncols()));
        }
        Ok(estimate_columns(&[Some(scenarios.estimate(
            input.doubles("rvsi")?,
            divergence,
            effective(input)?,
        ))]))
    })
}

#[extendr]
fn rust_regression(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (decision, rvsi) = (decision(input, "features")?, input.doubles("rvsi")?);
        let (weights, observed) = (input.doubles("weights")?, input.doubles("observed")?);
        let draws = effective(input)?;
        let scenarios = regression::scenarios(
            runtime,
            &decision,
            weights,
            input.matrix("responses")?,
            observed,
            input.flag("is_additive"),
        )?;
        let divergence = divergence(input)?;
        Ok(scenarios
            .map(|scenarios| estimate_columns(&[Some(scenarios.estimate(rvsi, divergence, draws))]))
            .into())
    })
}

/// `points` has a column per scenario. A custom loss gets the neighbours and not their values.
#[extendr]
fn rust_neighbours(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (decision, points) = (decision(input, "features")?, input.matrix("points")?);
        let (neighbours, before) = (Neighbours::new(input.matrix("responses")?), decision.plain_means());
        let count = match input.optional_count("neighbours")? {
            Some(count) => count,
            None => neighbours.choose_count(runtime, &decision)?,
        };
        let divergence = divergence(input)?;
        let found = runtime.map(0..points.ncols(), |j| {
            let nearest = neighbours.nearest(column(points, j), count);
            Ok(match divergence {
                Some(divergence) => {
                    divergence.replicates(&before, &Neighbours::means(&decision, &nearest)).into()
                }
                None => Output::indices(nearest),
            })
        })?;
        Ok(found.into())
    })
}

#[extendr]
fn rust_principal_axes(request: Robj) -> Robj {
    respond(&request, |_, input| Ok(principal_axes(input.matrix("values")?)?.into()))
}

#[extendr]
fn rust_search_ratios(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let ratios = input.matrix("ln_ratios")?;
        let shape = (ratios.ncols(), input.count("size")?);
        Ok(search(runtime, &decision(input, "features")?, shape, aim(input), |unit| {
            Ok(column(ratios, unit).to_vec())
        })?
        .into())
    })
}

extendr_module! {
    mod draws;
    fn rust_smooth;
    fn rust_resample;
    fn rust_reweight_asking;
    fn rust_divergence;
    fn rust_estimate;
    fn rust_regression;
    fn rust_neighbours;
    fn rust_principal_axes;
    fn rust_search_ratios;
}
