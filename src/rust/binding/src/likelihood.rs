//! Entry points: models given by a likelihood in several linear predictors, and the Cox model.

use crate::call::respond;
use crate::input::Input;
use crate::output::{Output, record};
use extendr_api::prelude::{Robj, extendr, extendr_module};
use faer::Mat;
use retrovoi_core::error::Result;
use retrovoi_core::likelihood::Effect;
use retrovoi_core::likelihood::censoring::{Censoring, Limits};
use retrovoi_core::likelihood::clusters::Clusters;
use retrovoi_core::likelihood::covariance::{Conditional, Covariance};
use retrovoi_core::likelihood::cox::{Cox, Data};
use retrovoi_core::likelihood::expansion::Expansion;
use retrovoi_core::likelihood::latent::Latent;
use retrovoi_core::likelihood::law::Law;
use retrovoi_core::likelihood::marginal::Marginal;
use retrovoi_core::likelihood::model::{Block, Model};
use retrovoi_core::likelihood::refit::Refit;
use retrovoi_core::likelihood::response::Response;
use retrovoi_core::likelihood::summary::Summary;

fn law<'a>(law: &Input<'a>) -> Result<Law<'a>> {
    let latent = || match law.has("df") {
        true => law.number("df").map(Latent::Student),
        false => Latent::from_link(law.text("link")?),
    };
    let limits = |side: &str| -> Result<Limits<'a>> {
        Ok(Limits { times: law.get(side)?.doubles("times")?, chances: law.get(side)?.doubles("chances")? })
    };
    Ok(match law.text("family")? {
        "ordinal" => Law::Ordinal { latent: latent()?, cuts: law.count("cuts")? },
        "multinomial" => Law::Multinomial,
        "censored" => Law::Censored {
            latent: latent()?,
            censoring: Censoring {
                left: limits("left")?,
                right: limits("right")?,
                least: law.number("least")?,
                is_current_status: law.flag("is_current_status"),
            },
        },
        family => {
            let mut response = Response::new(family, law.text("link")?)?;
            response.is_truncated = law.flag("is_truncated");
            response.zero =
                law.has("zero_link").then(|| Latent::from_link(law.text("zero_link")?)).transpose()?;
            Law::Response(response)
        }
    })
}

fn model<'a>(model: &Input<'a>) -> Result<Model<'a>> {
    let (mut blocks, mut offsets) = (Vec::new(), Vec::new());
    for (index, predictor) in model.items("predictors").into_iter().enumerate() {
        offsets.push(predictor.doubles("offset")?);
        for block in predictor.items("blocks") {
            blocks.push(Block {
                predictor: index,
                x: block.matrix("x")?,
                parameters: block.indices("parameters")?,
                levels: block.optional_integers("levels")?,
                directions: block
                    .items("directions")
                    .iter()
                    .map(|one| one.matrix("matrix"))
                    .collect::<Result<_>>()?,
            });
        }
    }
    Ok(Model {
        law: law(model.get("law")?)?,
        blocks,
        offsets,
        responses: model.matrix("responses")?,
        weights: model.doubles("weights")?,
        fixed: model.count("fixed")?,
        penalty: model.optional_matrix("penalty")?,
        corrections: model.optional_matrix("corrections")?,
    })
}

fn expansion<'a>(request: &Input<'a>) -> Result<Expansion<'a>> {
    let input = request.get("model")?;
    let (model, parameters) = (model(input)?, input.doubles("parameters")?);
    let clusters = Clusters::new(&model, parameters.len() - model.fixed);
    let conditional = Conditional::new(clusters, input.doubles("blocks_given_fixed")?);
    Ok(Expansion {
        model,
        parameters,
        covariance: Covariance::new(input.matrix("covariance")?, input.matrix("slopes")?, conditional),
        coefficients: input.count("reported")?,
        tables: request.optional_integers("tables")?,
    })
}

fn effects(effects: &[Effect], coefficients: usize) -> Output {
    let each = |field: fn(&Effect) -> f64| effects.iter().map(field).collect::<Vec<_>>();
    record!(
        change = Mat::from_fn(effects.len(), coefficients, |unit, j| effects[unit].change[j]),
        pvsi = each(|effect| effect.pvsi),
        p_value = each(|effect| effect.p_value),
    )
}

fn refit(found: Option<Refit>) -> Output {
    found.map_or(Output::Null, |Refit { estimate, is_infinite }| {
        record!(estimate = estimate, is_infinite = is_infinite.into_iter().map(f64::from).collect::<Vec<_>>())
    })
}

#[extendr]
fn rust_likelihood_summary(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let input = request.get("model")?;
        let summary = Summary::new(runtime, model(input)?, input.doubles("parameters")?)?;
        Ok(summary.map_or(Output::Null, |summary| {
            record!(
                log_likelihood = summary.log_likelihood,
                parameters = summary.parameters,
                covariance = summary.covariance,
                slopes = summary.slopes,
                blocks_given_fixed = summary.blocks,
                sizes = summary.sizes,
                drift = summary.drift,
                corrections = summary.corrections,
            )
        }))
    })
}

#[extendr]
fn rust_likelihood_effects(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let expansion = expansion(request)?;
        let found = expansion.effects(runtime, &request.units()?, request.matrix("contrasts")?)?;
        Ok(effects(&found, expansion.coefficients))
    })
}

#[extendr]
fn rust_likelihood_refit(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        expansion(request)?.refit(runtime, &request.indices("rows")?).map(refit)
    })
}

#[extendr]
fn rust_marginal_curvature(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let found = Marginal::new(&expansion(request)?).curvature(runtime)?;
        Ok(record!(covariance = found.covariance, drift = found.drift))
    })
}

#[extendr]
fn rust_marginal_refit(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let (expansion, units) = (expansion(request)?, request.units()?);
        let (marginal, covariance) = (Marginal::new(&expansion), request.matrix("covariance")?);
        let loadings = request.matrix("loadings")?;
        let one = |unit| {
            let (found, rows) = (marginal.refit(runtime, units.rows(unit), covariance)?, units.rows(unit));
            Ok(record!(
                refit = refit(found),
                pvsi = marginal.pvsi_through_variances(runtime, rows, loadings)?
            ))
        };
        Ok(runtime.map(0..units.count(), one)?.into())
    })
}

#[extendr]
fn rust_marginal_scores(request: Robj) -> Robj {
    respond(&request, |runtime, request| Ok(Marginal::new(&expansion(request)?).scores(runtime)?.into()))
}

#[extendr]
fn rust_likelihood_rows(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let input = request.get("model")?;
        let part = match request.text("part")? {
            "scores" => Model::scores,
            "residuals" => return Ok(expansion(request)?.residuals(runtime)?.into()),
            _ => Model::working_rows,
        };
        Ok(part(&model(input)?, runtime, input.doubles("parameters")?)?.into())
    })
}

fn cox<'a>(request: &Input<'a>) -> Result<Cox<'a>> {
    let cox = request.get("cox")?;
    Ok(Cox::new(Data {
        predictors: cox.matrix("predictors")?,
        root: cox.matrix("root")?,
        eta: cox.doubles("eta")?,
        weights: cox.doubles("weights")?,
        entry: cox.integers("entry")?,
        exit: cox.integers("exit")?,
        has_event: cox.integers("has_event")?,
        closing: cox.integers("closing")?,
        is_efron: cox.flag("is_efron"),
    }))
}

#[extendr]
fn rust_cox_summary(request: Robj) -> Robj {
    respond(&request, |_, request| {
        let (log_likelihood, gradient, information) = cox(request)?.expand(&[]);
        Ok(record!(log_likelihood = log_likelihood, gradient = gradient, information = information))
    })
}

#[extendr]
fn rust_cox_effects(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let (contrasts, successors) =
            (request.matrix("contrasts")?, request.optional_integers("successors")?);
        Ok(effects(
            &cox(request)?.effects(runtime, &request.units()?, successors, contrasts)?,
            contrasts.ncols(),
        ))
    })
}

#[extendr]
fn rust_cox_refit(request: Robj) -> Robj {
    respond(&request, |runtime, request| cox(request)?.refit(runtime, &request.indices("rows")?).map(refit))
}

#[extendr]
fn rust_cox_scores(request: Robj) -> Robj {
    respond(&request, |_, request| Ok(cox(request)?.score_residuals().into()))
}

#[extendr]
fn rust_cox_candidates(request: Robj) -> Robj {
    respond(&request, |runtime, request| {
        let (predictors, eta) = (request.matrix("predictors")?, request.doubles("eta")?);
        Ok(cox(request)?.candidates(runtime, predictors, eta, &request.indices("peers")?)?.into())
    })
}

extendr_module! {
    mod likelihood;
    fn rust_likelihood_summary;
    fn rust_likelihood_effects;
    fn rust_likelihood_refit;
    fn rust_likelihood_rows;
    fn rust_marginal_curvature;
    fn rust_marginal_refit;
    fn rust_marginal_scores;
    fn rust_cox_summary;
    fn rust_cox_effects;
    fn rust_cox_refit;
    fn rust_cox_scores;
    fn rust_cox_candidates;
}
