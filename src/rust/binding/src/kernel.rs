//! Reads the Gaussian kernel's inputs.

use crate::input::Input;
use faer::{Mat, MatRef};
use retrovoi_core::error::Result;
use retrovoi_core::gaussian::design::Design;
use retrovoi_core::gaussian::penalised::Penalised;
use retrovoi_core::gaussian::target::Target;
use retrovoi_core::gaussian::{Noise, Problem};
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::model::{Term, random_design};
use retrovoi_core::glm::working::Working;
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::numeric::dense::{as_column, invert_upper, multiply};
use retrovoi_core::numeric::triangle;
use retrovoi_core::runtime::Runtime;

pub fn noise(input: &Input) -> Result<Noise> {
    let noise = input.get("noise")?;
    if noise.has("variance") {
        return Ok(Noise::Known { variance: noise.number("variance")? });
    }
    Ok(Noise::Estimated { sum_of_squares: noise.number("sum_of_squares")?, df: noise.number("df")? })
}

pub fn family(input: &Input) -> Result<Family> {
    Family::from_names(input.text("kind")?, input.text("link")?)
}

pub fn terms<'a>(input: &Input<'a>, observed: usize) -> Result<Vec<Term<'a>>> {
    let term = |term: &Input<'a>| {
        Ok(Term::new(term.integers("codes")?, term.count("count")?, term.matrix("z")?, observed))
    };
    input.items("random").into_iter().map(term).collect()
}

pub fn roots<'a>(input: &Input<'a>) -> Result<Vec<MatRef<'a, f64>>> {
    input.items("random").into_iter().map(|term| term.matrix("root")).collect()
}

pub fn working<'a>(kernel: &Input<'a>) -> Result<Option<Working<'a>>> {
    let Some(working) = kernel.find("working") else { return Ok(None) };
    Ok(Some(Working {
        family: family(working)?,
        has_likelihood: working.flag("has_likelihood"),
        responses: working.doubles("responses")?,
        prior_weights: working.doubles("prior_weights")?,
        eta: working.doubles("eta")?,
        weights: working.doubles("weights")?,
        dispersion: noise(kernel)?.variance(),
        auxiliary: working.number("auxiliary")?,
    }))
}

pub struct Setup<'a> {
    pub problem: Problem<'a>,
    pub target: Target,
    /// The target in terms of the coefficients.
    pub contrasts: Mat<f64>,
    /// The upper root of the coefficients' unscaled precision.
    pub root: MatRef<'a, f64>,
}

/// Builds the request's `kernel` and `target`, and hands them to `work`.
pub fn with_setup<T>(
    runtime: &Runtime,
    request: &Input,
    work: impl FnOnce(&Setup) -> Result<T>,
) -> Result<T> {
    let (kernel, target) = (request.get("kernel")?, request.get("target")?);
    let mut penalised = None;
    if kernel.has("random") {
        let y = kernel.doubles("y")?;
        let random = random_design(&terms(kernel, y.len())?, &roots(kernel)?, kernel.doubles("row_scales")?);
        penalised = Some(Penalised::new(runtime, kernel.matrix("x")?, y, random)?);
    }
    let (root, residuals) = match &penalised {
        Some(solved) => (solved.fit.root.as_ref(), &solved.residuals[..]),
        None => (kernel.matrix("root")?, kernel.doubles("residuals")?),
    };
    let (scales, mut transform) = (kernel.doubles("scales")?, invert_upper(root));
    transform.col_iter_mut().zip(scales).for_each(|(mut column, scale)| column *= *scale);

    let contrasts = match target.find("contrasts").map(|_| target.matrix("contrasts")).transpose()? {
        None => root * target.number("scale")?,
        Some(tall) if tall.nrows() > tall.ncols() && !target.flag("keep_components") => {
            triangle::of_matrix(tall)
        }
        Some(contrasts) => contrasts.to_owned(),
    };
    let map = match target.has("contrasts") {
        true => multiply(contrasts.as_ref(), transform.as_ref()),
        false => Mat::<f64>::identity(scales.len(), scales.len()) * target.number("scale")?,
    };
    let centre =
        multiply(contrasts.as_ref(), as_column(kernel.doubles("coefficients")?)).col_as_slice(0).to_vec();
    let target = Target::new(map, centre, target.doubles("cuts").ok().and_then(Cuts::new));

    let design = match &penalised {
        Some(solved) => {
            Design::explicit(solved.adjusted.subcols(0, scales.len()), transform, Some(&solved.random))
        }
        None if kernel.has("x") => Design::explicit(kernel.matrix("x")?, transform, None),
        None => Design::householder(runtime, kernel.matrix("packed")?, kernel.doubles("diagonal")?, scales)?,
    };
    work(&Setup {
        problem: Problem { design: &design, residuals, noise: noise(kernel)? },
        target,
        contrasts,
        root,
    })
}
