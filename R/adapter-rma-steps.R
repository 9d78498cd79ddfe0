# Steps that follow one of metafor's fits. Their results keep the class and the call of a plain fit,
# so each refit takes the step again.

# The estimates are the plain fit's, and so are their changes.
#' @export
as_voi_study.robust.rma <- function(model, ..., control = voi_control()) {
  if (inherits(model, "rma.ls")) {
    return(as_voi_study.default(model, control = control))
  }
  arguments <- function(kept) {
    (if (inherits(model, "rma.mv")) rma_mv_arguments else rma_uni_arguments)(model, kept)
  }
  finish <- function(fit, kept) {
    settings <- if (identical(model$robumethod, "clubSandwich")) {
      c(clubSandwich = TRUE, vcov = model$vbest, model[c("coef_test", "conf_test", "wald_test")])
    } else {
      list(adjust = model$vbest != "CR0")
    }
    do.call(metafor::robust, c(list(fit, model$cluster[kept]), settings))
  }
  parts <- rma_parts(model, arguments, control, finish)
  parts$clusters <- list(cluster = model$cluster)
  parts$errors <- toString(c(model$vbest, clustering_words(parts$clusters)))
  plain <- explain_failure(quietly(run_rma(model, arguments(seq_len(model$k)))), "The refit")
  fields <- unclass(as_voi_study(plain, control = control))
  do.call(new_study, c(parts, fields[c("linearised", "changes", "scores", "residuals")]))
}

# The rows are the observed studies. Those that were filled in follow them.
#' @export
as_voi_study.rma.uni.trimfill <- function(model, ..., control = voi_control()) {
  observed <- model
  observed[c("k", "k.all")] <- list(model$k - model$k0, model$k.all - model$k0)
  observed$not.na[length(model$not.na) + 1 - seq_len(model$k0)] <- FALSE
  observed$X <- model$X[seq_len(observed$k), , drop = FALSE]
  arguments <- function(kept) c(rma_uni_arguments(observed, kept), list(ni = NULL))
  # A side that differs from the one which metafor would choose was the user's.
  side <- once(function() {
    chosen <- metafor::trimfill(run_rma(observed, arguments(seq_len(observed$k))))$side
    list(side = model$side)[chosen != model$side]
  })
  finish <- function(fit, kept) {
    test <- list(test = model$test)[model$k0 > 0]
    rlang::inject(metafor::trimfill(fit, estimator = model$k0.est, !!!side(), !!!test))
  }
  do.call(new_study, rma_parts(observed, arguments, control, finish))
}
