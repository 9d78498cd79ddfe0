# Its call names another fit in place of any data, and its coefficients leave out the breakpoints.
#' @export
as_voi_study.segmented <- function(model, ...) {
  refuse(
    "A {.fn segmented} fit is made from another fit, so its call cannot be run on fewer rows.",
    "Give both steps to {.fn voi_pipeline}, or hold a breakpoint with a term such as
     {.code pmax(x - 3, 0)}."
  )
}
