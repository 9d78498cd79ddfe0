# Which standard errors a study is to have:
#   type      "own" for the fit's own, robust or not; "HC1", "HC2" or "HC3"; one of the
#             `adjusted_types`; or "fit", with `covariance_of(study)` and perhaps `degrees_of(study)`
#   clusters  a list of codes per active row, for up to two ways of clustering
#   label     in words; NULL unless they are robust
choose_errors <- function(study, vcov, control = NULL) {
  vcov <- vcov %||% study$default_vcov
  if (is.null(vcov)) {
    list(type = "own", clusters = lapply(study$clusters, as_codes), label = study$errors)
  } else {
    c(requested_errors(study, vcov), list(control = control))
  }
}

# A sentence naming the `vcov` that answers a misfit, or NULL if there is none to take.
advise_vcov <- function(analysis) {
  study <- analysis$study
  is_open <- !is.null(study$scores) &&
    !has_informative_prior(analysis) &&
    !is.null(method_about_fit(study, analysis$loss))
  needed <- names(outermost(study$scores$dependence))
  if (!is_open || !is.null(analysis$errors) || length(needed) > 2) {
    return(NULL)
  }
  units <- analysis$units
  choice <- if (length(needed) > 0) {
    "\"HC1\""
  } else if (!is.null(units$variables)) {
    paste0("~", paste(units$variables, collapse = ":"))
  } else if (!units$is_rows) {
    "a formula of the groups"
  } else if (is.null(study$scores$leverage)) {
    "\"HC1\""
  } else {
    "\"HC3\""
  }
  is_sampled <- !isTRUE(analysis$is_automatic) && is_posterior_method(analysis$method)
  paste0("Use vcov = ", choice, if (is_sampled) " with method = \"auto\"", ".")
}

# Two ways count their common cells twice, so those come third, to be taken away.
cluster_ways <- function(clusters) {
  c(clusters, if (length(clusters) == 2) list(crossed_codes(clusters[[1]], clusters[[2]])))
}

way_signs <- function(ways) {
  c(1, 1, -1)[seq_along(ways)]
}
