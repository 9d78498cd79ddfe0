//! Entry points for the posterior of a GLM or mixed model by numerical integration.

use crate::call::respond;
use crate::input::Input;
use crate::native::{model, prior, start};
use crate::output::{Output, record};
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::error::Result;
use retrovoi_core::glm::link::Link;
use retrovoi_core::integration::influence::{Integration, Marginals, Report, Settings};
use retrovoi_core::integration::posterior::Problem;
use retrovoi_core::integration::target::{Loss, Quantity, Target};
use retrovoi_core::integration::work::total_cost;
use retrovoi_core::numeric::small::Small;

fn target<'a>(target: &Input<'a>) -> Result<Target<'a>> {
    let (quantity, loss) = if target.has("cuts") {
        (Quantity::Combination(target.doubles("combination")?), Loss::Classes(target.doubles("cuts")?))
    } else if target.has("link") {
        (Quantity::Coefficients, Loss::Means(Link::from_name(target.text("link")?)?))
    } else {
        let quantity = if target.flag("is_variance") { Quantity::Scales } else { Quantity::Coefficients };
        (quantity, Loss::Squared(Small::of(target.matrix("weighted")?)))
    };
    Ok(Target {
        quantity,
        loss,
        contrasts: Small::of(target.matrix("contrasts")?),
        offset: target.doubles("offset")?,
    })
}

fn describe_reports(reports: &[Option<Report>], components: usize, classes: usize) -> Output {
    let column = |part: fn(&Report) -> f64| -> Vec<f64> {
        reports.iter().map(|report| report.as_ref().map_or(f64::NAN, part)).collect()
    };
    let matrix = |width: usize, part: fn(&Report) -> &[f64]| {
        Mat::from_fn(reports.len(), width, |i, j| {
            reports[i].as_ref().map_or(f64::NAN, |report| part(report)[j])
        })
    };
    let those = |is: fn(&Report) -> bool| {
        Output::indices((0..reports.len()).filter(|&i| reports[i].as_ref().is_some_and(is)))
    };
    record!(
        rvsi = column(|report| report.rvsi),
        pvsi = column(|report| report.pvsi),
        p_value = column(|report| report.p_value),
        rvsi_se = column(|report| report.rvsi_se),
        pvsi_se = column(|report| report.pvsi_se),
        refitted = those(|report| report.is_refitted),
        uncovered = those(|report| !report.is_covered),
        left_to_prior = those(|report| report.is_left_to_prior),
        without = matrix(components, |report| &report.without),
        chances = matrix(classes, |report| &report.chances),
    )
}

/// The matrices have a row per node.
fn describe_marginals(nodes: Marginals) -> Output {
    let matrix =
        |part: fn((f64, f64)) -> f64| Mat::from_fn(nodes.len(), nodes[0].1.len(), |k, c| part(nodes[k].1[c]));
    record!(
        weights = nodes.iter().map(|node| node.0).collect::<Vec<_>>(),
        means = matrix(|normal| normal.0),
        sds = matrix(|normal| normal.1),
    )
}

/// The posterior, the `units`' reports, and with `has_marginals` the first unit's marginals. Null if
/// the integration fails, or if it `may_decline` and sampling would be better.
#[extendr]
fn rust_integrate(request: Robj) -> Robj {
    respond(&request, |runtime, input| {
        let (model, prior, start) = (model(input)?, prior(input)?, start(input)?);
        let (target, units) = (target(input.get("target")?)?, input.units()?);
        let problem = Problem::new(runtime, &model, &prior, &start, &target)?;
        let is_wanted =
            |found: &Integration| !(input.flag("may_decline") && found.roughness.would_sampling_help());
        let Some(found) = Integration::new(&problem)?.filter(is_wanted) else { return Ok(Output::Null) };
        let settings = Settings {
            simulations: input.optional_count("simulations")?,
            refits: input.optional_count("refits")?,
            has_prospects: input.flag("has_prospects"),
        };
        let classes = if matches!(target.loss, Loss::Classes(_)) { &found.features[..] } else { &[] };
        let marginals =
            input.flag("has_marginals").then(|| found.marginals(units.rows(0), settings)).transpose()?;
        Ok(record!(
            units =
                describe_reports(&found.reports(&units, settings)?, found.components.len(), classes.len()),
            marginals = marginals.map(|(with, without)| record!(
                with = describe_marginals(with),
                without = without.map(describe_marginals)
            )),
            estimate = found.components.iter().map(|component| component[0]).collect::<Vec<_>>(),
            se = found.components.iter().map(|component| component[1]).collect::<Vec<_>>(),
            covariance = found.covariance.view().to_owned(),
            chances = classes.to_vec(),
            nodes = found.nodes(),
            is_rare = found.roughness.has_rare_class(),
            is_poor = found.roughness.is_poor(),
        ))
    })
}

#[extendr]
fn rust_integration_cost(request: Robj) -> Robj {
    respond(&request, |_, input| {
        Ok(total_cost(&model(input)?, input.flag("has_auxiliary"), &input.units()?).into())
    })
}

extendr_module! {
    mod integration;
    fn rust_integrate;
    fn rust_integration_cost;
}
