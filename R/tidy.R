#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy a result
#'
#' @param x A result of [voi()].
#' @param data The data that the model was fitted to, with its original row names. It is refused
#'   if the model's own terms, evaluated in it, do not give the values that were fitted.
#' @param ... Must be empty.
#' @return Data frames. `tidy()` gives the result without its class. `glance()` gives one row on
#'   the whole analysis. `augment()` gives `data` with each row's unit's values in columns that
#'   start with a dot; rows that were not in the fit get `NA`.
#'
#'   In `glance()`, `max_shift` is the largest absolute `shift`, and `se_ratio` is the standard
#'   error that the deletions imply (the jackknife's) over the one reported, for the component
#'   where that is largest. Well over one, it points to a wrong model or to one dominant unit.
#' @examples
#' result <- voi(lm(Ozone ~ Wind, airquality), by = ~Month)
#' glance(result)
#' head(augment(result, airquality))
#' @export
tidy.voi <- function(x, ...) {
  check_no_dots(...)
  as_plain(x)
}

#' @rdname tidy.voi
#' @export
glance.voi <- function(x, ...) {
  check_no_dots(...)
  check_whole(x, "voi")
  info <- result_info(x)
  top <- most_influential(x, 1)[1]
  data.frame(
    model = info$model,
    loss = info$loss,
    prior = info$prior,
    method = info$method,
    nobs = info$rows,
    n_units = nrow(x),
    top_unit = x$unit[top],
    max_rvsi = x$rvsi[top],
    mean_evoir = mean_evoir(x),
    n_significant = sum(x$p_adjusted < 0.05, na.rm = TRUE),
    n_notes = sum(!is.na(x$note)),
    max_shift = largest_shift(x[["shift"]]),
    se_ratio = error_ratio(info$target)
  )
}

#' @rdname tidy.voi
#' @export
augment.voi <- function(x, data, ...) {
  check_no_dots(...)
  check_whole(x, "voi")
  check_data_frame(if (!missing(data)) data, "data")
  rows <- rows_in_result(x, data)
  added <- setdiff(names(x), c("n", if (is.null(result_info(x)$membership)) "unit"))
  data[paste0(".", added)] <- lapply(as_plain(x)[added], `[`, rows)
  data
}
