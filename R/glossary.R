#' Glossary
#'
#' The terms that retrovoi uses, and what to do about a note.
#'
#' @section The measures:
#' \describe{
#'   \item{Unit}{A row, or a group of rows, that is deleted as one. *The rest* is the other units.}
#'   \item{Loss, target}{The loss scores a decision. Its target is what the decision is about,
#'     such as a coefficient, a prediction or the sign of an effect.}
#'   \item{RVSI}{Retrospective value of sample information: how much the unit improved the
#'     decision, judged with all the data. Its classical cousin is Cook's distance.}
#'   \item{PVSI}{Prospective value of sample information: the RVSI to be expected given the rest
#'     and the unit's predictors, before seeing its response. Its cousin is leverage.}
#'   \item{EVOIR}{Expected value of information ratio: RVSI over PVSI. Under the model its mean is
#'     one. Its cousin is the squared studentized residual.}
#'   \item{p-value}{The probability, given the rest, that the unit would be at least as
#'     influential as it was. For a discrete response it is conservative. A p-value that is
#'     simulated cannot see ties among continuous responses of equal influence.}
#'   \item{Component}{One of the target's named quantities, such as a coefficient.}
#'   \item{Shift}{A component's estimate with the unit less that without it. In [voi()] it is in
#'     standard errors, for the component that moves most. Its cousin is DFBETAS.}
#'   \item{Misfit}{A fault of the model that makes many units surprising at once. See
#'     [summary.voi()].}
#' }
#' RVSI and PVSI are in the units of the loss, so compare them only within one analysis. Under
#' robust errors (`vcov`), shifts are in those errors, and PVSI and p-values take their scale and
#' tail from the other units. The method `"refit"` gives RVSI and shifts only.
#'
#' @section Monte Carlo columns:
#' \describe{
#'   \item{`rvsi_se`, `pvsi_se`, `evoir_se`}{Standard errors from a jackknife over batches of
#'     draws. They shrink with the square root of `draws` in [voi_control()]. Under
#'     `"integrate"` they are the errors of the numerical integration.}
#'   \item{`pareto_k`}{The tail shape of the importance weights that delete the unit. The unit
#'     is refitted above 0.7, or if the weights leave under 8% of the draws (30% above 0.5).}
#'   \item{`refit`}{Whether the model was refitted without the unit.}
#' }
#'
#' @section Notes:
#' | The note says | Do this |
#' |---|---|
#' | The target is unidentified | Target the other coefficients with [loss_coef()]. |
#' | The unit cannot move the target | Nothing: RVSI and PVSI are zero. |
#' | Too few degrees of freedom | Use smaller units, or a known `sigma` in [prior_flat()]. |
#' | Rounding error | Keep the model frame in the fit (`model = TRUE`), or centre the response. |
#' | The Laplace approximation may misjudge PVSI | The shift stands. Use the method named. |
#' | The data are separated | The estimate is infinite. Use a method that has a prior. |
#' | No finite estimate without the unit | Report that, and not the size of its influence. |
#' | Too skewed for the Gaussian p-value | Trust the shift, and not a small p-value. |
#' | Too few units to learn a scale from | Read the shifts: robust p-values need more units. |
#' | No positive robust variance | Cluster one way, or on a variable with more levels. |
#' | Known from the prior alone | Target the other coefficients, or try another prior. |
#' | Weights for deleting are unreliable | Raise `refits` in [voi_control()]. |
#' | Weights for simulated responses | Raise `draws`. A PVSI from regression is a lower bound. |
#' | The method does not capture the unit | Give a `log_lik`, or use `method = "nested"`. |
#' | Could not be integrated, or far from normal | Use the method that the note names. |
#' | The variances move beyond the range | Follow the note: the unit matters more than is shown. |
#' | A class is rare, or the tail is rough | Read the values as orders of magnitude. |
#' | Monte Carlo error is large | Raise `draws`. |
#' | The refit failed | The note quotes the error. Other units are unaffected. |
#'
#' @section Conditions:
#' Errors have class `retrovoi_error`, and warnings `retrovoi_warning`. An error also has one of
#' `retrovoi_error_input`, `retrovoi_error_unsupported`, `retrovoi_error_callback`,
#' `retrovoi_error_memory`, `retrovoi_error_numerical` and `retrovoi_error_internal`.
#'
#' @name voi_glossary
NULL
