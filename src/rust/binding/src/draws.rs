//! Entry points of the Monte Carlo engine, for a model that R evaluates.

use crate::call::respond;
use crate::gaussian::aim;
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::draws::batches::Batches;
use retrovoi_core::draws::decision::{Decision, Divergence, principal_axes};
use retrovoi_core::draws::estimate::{Control, Estimate};
use retrovoi_core::draws::neighbours::Neighbours;
use retrovoi_core::draws::psis::Weights;
use retrovoi_core::draws::regression;
use retrovoi_core::draws::reweight::{Weighed, assemble, weigh};
use retrovoi_core::draws::support::{self, Layout};
use retrovoi_core::error::Result;
use retrovoi_core::numeric::dense::column;
use retrovoi_core::search::from_draws::search;

fn divergence(input: &Input) -> Option<Divergence> {
    match input.text("divergence").ok()? {
        "squared" => Some(Divergence::Squared),
        "cross_entropy" => Some(Divergence::CrossEntropy),
        "regret" => Some(Divergence::Regret),
        _ => None,
    }
}

/// The decision on the named features. A custom loss has none, and its values go unused.
pub fn decision(input: &Input, features: &str) -> Result<Decision> {
    Ok(Decision::new(
        input.matrix(features)?,
        divergence(input).unwrap_or(Divergence::Squared),
        input.count("batches")?,
    ))
}

pub fn estimate_values(estimate: &Estimate) -> [f64; 8] {
    let Estimate { rvsi, pvsi, evoir, p_value, rvsi_se, pvsi_se, evoir_se, is_blind } = *estimate;
    [rvsi, pvsi, evoir, p_value, rvsi_se, pvsi_se, evoir_se, f64::from(is_blind)]
}

fn effective(input: &Input) -> Result<f64> {
    Ok(1.0 / input.matrix("weights")?.squared_norm_l2())
}

fn as_rows(rows: &[&[f64]]) -> Mat<f64> {
    Mat::from_fn(rows.len(), rows.first().map_or(0, |row| row.len()), |i, j| rows[i][j])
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

/// Nodes for a `pool` of one response, or else the draws to take simulations from.
#[extendr]
fn rust_support(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let weights = input.doubles("weights")?;
        let batches = Batches { draws: weights.len(), count: input.count("batches")? };
        if !input.has("pool") {
            let (sources, mass) = support::resample(weights, None, batches, input.count("simulations")?);
            return Ok(record!(
                sources = Output::indices(sources),
                mass = mass,
                layout = format!("{:?}", Layout::Sampled)
            ));
        }
        let (nodes, mass, layout) =
            support::of_one_response(input.doubles("pool")?, weights, batches, input.doubles("extra").ok());
        Ok(record!(nodes = nodes, mass = mass, layout = format!("{layout:?}")))
    })
}

#[extendr]
fn rust_weigh(request: Robj) -> Robj {
    respond(&request, |_, input| {
        let (decision, weights) = (decision(input, "features")?, input.doubles("weights")?);
        let mut tile = input.matrix("ln_likelihood")?.to_owned();
        let weighed = weigh(&decision, weights, &decision.means(weights), tile.as_mut());
        Ok(record!(
            values = as_rows(&weighed.iter().map(|scenario| &scenario.values[..]).collect::<Vec<_>>()),
            probability =
                as_rows(&weighed.iter().map(|scenario| &scenario.probability[..]).collect::<Vec<_>>()),
            effective = weighed.iter().map(|scenario| scenario.effective).collect::<Vec<_>>(),
            weights = (decision.components() == 0).then_some(tile),
        ))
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

/// Scenarios that were not weighed have no `probability` or `effective`. Sampled ones come with
/// their `sources` in the `pool`, for the control variate.
#[extendr]
fn rust_estimate(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (values, mass) = (input.matrix("values")?, input.matrix("mass")?);
        let scenario = |j: usize| Weighed {
            values: values.row(j).iter().copied().collect(),
            probability: input
                .matrix("probability")
                .map_or(vec![0.0; mass.ncols()], |matrix| matrix.row(j).iter().copied().collect()),
            effective: input.doubles("effective").map_or(f64::INFINITY, |effective| effective[j]),
        };
        let name = input.text("layout")?;
        let layout = [Layout::Grid, Layout::Listed]
            .into_iter()
            .find(|layout| format!("{layout:?}") == name)
            .unwrap_or(Layout::Sampled);
        let observed = input.count("observed").ok().map(|index| index - 1);
        let (mut scenarios, is_reliable) = assemble(
            &(0..values.nrows()).map(scenario).collect::<Vec<_>>(),
            mass.to_owned(),
            layout,
            observed,
        );
        scenarios.ties = input.indices("ties").unwrap_or_default();
        if input.has("sources") && divergence(input).is_some() {
            let (decision, weights) = (decision(input, "features")?, input.doubles("weights")?);
            let stand_in = regression::stand_in(runtime, &decision, weights, input.matrix("pool")?)?;
            scenarios.control =
                Some(Control::new(&stand_in, weights, &input.indices("sources")?, mass.ncols()));
        }
        Ok(record!(
            estimate = estimate_values(&scenarios.estimate(
                input.doubles("rvsi")?,
                divergence(input),
                effective(input)?
            ))
            .to_vec(),
            is_reliable = is_reliable
        ))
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
        Ok(scenarios
            .map(|scenarios| estimate_values(&scenarios.estimate(rvsi, divergence(input), draws)).to_vec())
            .into())
    })
}

/// `points` has a column per scenario. A custom loss gets the neighbours and not their values.
#[extendr]
fn rust_neighbours(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (decision, points) = (decision(input, "features")?, input.matrix("points")?);
        let (neighbours, before) = (Neighbours::new(input.matrix("responses")?), decision.plain_means());
        let count = input.count("neighbours").or_else(|_| neighbours.choose_count(runtime, &decision))?;
        let found = runtime.map(0..points.ncols(), |j| {
            let nearest = neighbours.nearest(column(points, j), count);
            Ok(match divergence(input) {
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
    fn rust_support;
    fn rust_weigh;
    fn rust_divergence;
    fn rust_estimate;
    fn rust_regression;
    fn rust_neighbours;
    fn rust_principal_axes;
    fn rust_search_ratios;
}
