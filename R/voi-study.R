#' Add a model class
#'
#' @param model A fitted model.
#' @param ... For methods.
#' @export
as_voi_study <- function(model, ...) {
  # A subclass may estimate in another way altogether, so it never takes its parent's method.
  own <- utils::getS3method("as_voi_study", class(model)[[1]], optional = TRUE)
  if (is.null(own)) as_voi_study.default(model, ...) else UseMethod("as_voi_study")
}

#' @export
as_voi_study.voi_study <- function(model, ...) {
  model
}
