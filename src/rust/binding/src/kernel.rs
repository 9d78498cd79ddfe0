//! Reads the Gaussian kernel's inputs.

use crate::input::Input;
use faer::MatRef;
use retrovoi_core::error::{Result, require};
use retrovoi_core::gaussian::Noise;
pub use retrovoi_core::gaussian::specification::Setup;
use retrovoi_core::gaussian::specification::{Loss, Rows, Specification};
use retrovoi_core::glm::family::Family;
use retrovoi_core::glm::model::{Term, random_design};
use retrovoi_core::glm::working::Working;
use retrovoi_core::hypothesis::classes::Cuts;
use retrovoi_core::runtime::Runtime;
use retrovoi_core::units::Units;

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
        let (codes, count, z) = (term.integers("codes")?, term.count("count")?, term.matrix("z")?);
        require(
            codes.len() == z.nrows()
                && codes.len() >= observed
                && codes.iter().all(|&code| code >= 1 && code as usize <= count),
            "a random-effects term needs one of its levels for each row",
        )?;
        Ok(Term::new(codes, count, z, observed))
    };
    input.items("random").into_iter().map(term).collect()
}

pub fn roots<'a>(input: &Input<'a>) -> Result<Vec<MatRef<'a, f64>>> {
    input.items("random").into_iter().map(|term| term.matrix("root")).collect()
}

/// The GLM that the request's kernel approximates, if it is one.
pub fn working<'a>(request: &Input<'a>, setup: &Setup) -> Result<Option<Working<'a>>> {
    let Some(working) = request.get("kernel")?.find("working") else { return Ok(None) };
    let by_row = |name: &str| {
        let values = working.doubles(name)?;
        require(values.len() == setup.problem.design.rows(), "the working rows differ in number")
            .map(|()| values)
    };
    Ok(Some(
        Working {
            family: family(working)?,
            has_likelihood: working.flag("has_likelihood"),
            responses: by_row("responses")?,
            prior_weights: by_row("prior_weights")?,
            eta: by_row("eta")?,
            weights: by_row("weights")?,
            dispersion: setup.problem.noise.variance(),
            auxiliary: working.number("auxiliary")?,
            centres: Vec::new(),
        }
        .recentred(setup),
    ))
}

/// The request's units, which must be rows of the kernel.
pub fn units(request: &Input, setup: &Setup) -> Result<Units> {
    let units = request.units()?;
    require(units.are_within(setup.problem.design.rows()), "a unit has a row that the kernel lacks")?;
    Ok(units)
}

fn rows<'a>(kernel: &Input<'a>) -> Result<Rows<'a>> {
    if kernel.has("random") {
        let (y, row_scales) = (kernel.doubles("y")?, kernel.doubles("row_scales")?);
        let (terms, roots) = (terms(kernel, y.len())?, roots(kernel)?);
        let agrees = |(term, root): (&Term, &MatRef<f64>)| {
            term.levels.len() == row_scales.len() && root.shape() == (term.width(), term.width())
        };
        require(
            terms.iter().zip(&roots).all(agrees),
            "a random-effects term does not match its covariance or its rows",
        )?;
        return Ok(Rows::Mixed {
            x: kernel.matrix("x")?,
            y,
            random: random_design(&terms, &roots, row_scales),
            slopes: kernel.optional_doubles("determinant_slopes")?.unwrap_or_default(),
        });
    }
    let (root, residuals) = (kernel.matrix("root")?, kernel.doubles("residuals")?);
    Ok(match kernel.optional_matrix("x")? {
        Some(x) => Rows::Explicit { x, root, residuals },
        None => Rows::Householder {
            packed: kernel.matrix("packed")?,
            diagonal: kernel.doubles("diagonal")?,
            first_rows: kernel.optional_matrix("first_rows")?,
            root,
            residuals,
        },
    })
}

fn loss<'a>(target: &Input<'a>) -> Result<Loss<'a>> {
    let Some(contrasts) = target.optional_matrix("contrasts")? else {
        return Ok(Loss::Fit { scale: target.number("scale")? });
    };
    let points = target.optional_doubles("cuts")?;
    let cuts = points.and_then(Cuts::new);
    require(points.is_some() == cuts.is_some(), "a hypothesis has one cut or two")?;
    Ok(match cuts {
        Some(cuts) => Loss::Hypothesis { contrast: contrasts, cuts },
        None => Loss::Quadratic { contrasts, keep_components: target.flag("keep_components") },
    })
}

/// Builds the request's `kernel` and `target`, and hands them to `work`.
pub fn with_setup<T>(
    runtime: &Runtime,
    request: &Input,
    work: impl FnOnce(&Setup) -> Result<T>,
) -> Result<T> {
    let kernel = request.get("kernel")?;
    let specification = Specification {
        rows: rows(kernel)?,
        coefficients: kernel.doubles("coefficients")?,
        scales: kernel.doubles("scales")?,
        noise: noise(kernel)?,
    };
    specification.with_setup(runtime, loss(request.get("target")?)?, work)
}
