#' @export
as_voi_study.brmsfit <- function(model, ..., control = voi_control()) {
  check_installed("brms")
  parts <- brms::brmsterms(model$formula)
  check_brms(model, parts)
  stan <- explain_failure(brms::standata(model), "Reading the fit's data")
  values <- stan_values(model$fit)
  check_brms_data(stan, colnames(values))
  fit <- list(
    model = model,
    parts = parts,
    stan = stan,
    label = brms_label(model),
    values = values,
    origin = brms_origin(model),
    places = brms_places(model, stan)
  )
  fit$model$data <- model$data[order(fit$places), , drop = FALSE]
  fit$series <- brms_series(fit)
  fit$random <- brms_terms(model, stan, colnames(values))
  glm <- if (is_plain_brms(model, parts)) describe_brms(fit, parts)
  theirs <- function(kept, rows) brms_log_lik(model, kept, among_fitted(glm, rows))
  if (
    !is.null(glm) &&
      matches_log_lik(native_log_lik(glm, control), theirs, glm$draws, active_count(glm))
  ) {
    glm_study(glm, model)
  } else {
    any_brms_study(fit)
  }
}

brms_label <- function(model) {
  forms <- model$formula$forms
  if (is.null(forms)) {
    kind <- toString(c(model$family$family, model$family$link[1]))
    return(model_label(paste0("brm (", kind, ")"), model$formula$formula))
  }
  families <- vapply(forms, function(form) form$family$family, "")
  model_label(paste0("brm (", toString(families), ")"), lapply(unname(forms), `[[`, "formula"))
}

# Where each row of the data is among Stan's, which for a time series are sorted.
brms_places <- function(model, stan) {
  has_series <- any(grepl("^(begin_tg|J_lag)", names(stan)))
  places <- if (has_series) attr(brms::standata(model, internal = TRUE), "old_order")
  places %||% seq_len(stan$N)
}

# Each response's terms.
brms_forms <- function(parts) {
  if (brms::is.mvbrmsterms(parts)) parts$terms else list(parts)
}

brms_predictors <- function(parts) {
  do.call(c, lapply(unname(brms_forms(parts)), function(form) c(form$dpars, form$nlpars)))
}

# What has no likelihood to sum over a unit, or no distribution to simulate a unit from.
check_brms <- function(model, parts) {
  forms <- brms_forms(parts)
  additions <- unlist(lapply(forms, function(form) names(form$adforms)))
  families <- unlist(lapply(forms, function(form) form$family$family))
  adds_to_target <- any(vapply(model$stanvars, `[[`, "", "block") %in% c("model", "likelihood"))
  unchecked <- model$prior$prior[model$prior$class == ""]
  unsupported <- c(
    sprintf("%s() in the response", intersect(c("dec", "subset"), additions)),
    "the cox family, which brms cannot simulate"["cox" %in% families],
    "stanvars in the model block, which log_lik() does not see"[adds_to_target],
    "a prior statement that uses the response"[any(grepl("\\bY(_\\w+)?\\b", unchecked))],
    "draws from the prior only"[identical(attr(model$prior, "sample_prior"), "only")],
    "no draws from the sampler"[model$algorithm != "sampling" || length(model$fit@sim) == 0]
  )
  refuse_brms(unsupported)
}

# `drawn` names the fit's variables.
check_brms_data <- function(stan, drawn = character()) {
  has <- function(pattern) any(grepl(pattern, names(stan)))
  has_rescor <- any(startsWith(drawn, "rescor__"))
  refuse_brms(c(
    "gr(pw = ), which weights the prior of each level"[has("^PW_")],
    "sar() or fcor() autocorrelation, which ties every row to every other"[has("^M(sar|fcor)")],
    "autocorrelation in latent residuals, which brms cannot integrate out"[
      any(startsWith(drawn, "sderr"))
    ],
    "mi(sdy = ), whose error of measurement log_lik() does not see"[has("^Jme($|_\\D)")],
    "rescor together with mi() or autocorrelation"[has_rescor && has("^(Jmi|J_lag|begin_tg)")]
  ))
}

refuse_brms <- function(unsupported) {
  if (length(unsupported) > 0) {
    refuse(
      "This brms model cannot be analysed: it has {unsupported}.",
      "{.fn bayes_model} takes any model that you can sample from."
    )
  }
}

# Whether it is a GLM or mixed model of a standard family, which the core evaluates far faster.
is_plain_brms <- function(model, parts) {
  if (brms::is.mvbrmsterms(parts)) {
    return(FALSE)
  }
  mean_parts <- intersect(names(Filter(length, parts$dpars$mu)), c("sm", "gp", "sp", "cs", "ac"))
  additions <- setdiff(names(parts$adforms), "trials")
  extras <- c(parts$nlpars, parts$dpars[-1], parts$fdpars, mean_parts, additions)
  length(extras) == 0 &&
    all(is_plain_group(model$ranef)) &&
    is_native_family(model$family$family, model$family$link[1])
}

is_plain_group <- function(ranef) {
  !nzchar(ranef$gtype) & !nzchar(ranef$by) & !nzchar(ranef$cov) & ranef$dist == "gaussian"
}

describe_brms <- function(fit, parts) {
  model <- fit$model
  x <- as_plain_matrix(fit$stan$X)
  trials <- rep_len(as.double(fit$stan$trials %||% 1), nrow(x))
  data <- list(
    x = x,
    y = as.double(fit$stan$Y) / pmax(trials, 1),
    weights = trials,
    offset = as.double(fit$stan$offsets %||% numeric(nrow(x)))
  )
  read <- function(values) {
    draws <- brms_draws(values, fit)
    auxiliary <- intersect(c("sigma", "shape"), colnames(values))
    draws$auxiliary <- if (length(auxiliary) == 1) values[, auxiliary] else rep(1, nrow(values))
    draws$theta <- draws$theta[, colnames(x), drop = FALSE]
    draws
  }
  draws <- read(fit$values)
  glm <- new_glm(
    fit$label,
    rownames(model$data),
    weights = trials,
    random = fit$random,
    family = describe_family(model$family$family, model$family$link),
    coefficients = colMeans(draws$theta),
    draws = draws,
    origin = fit$origin,
    weights_expression = if (!is.null(parts$adforms$trials)) parts$adforms$trials[[2]][[2]],
    data = function() data,
    standard_name = brms_standard_name(colnames(x))
  )
  glm$new_rows <- function(newdata) {
    new <- brms_new_data(model, newdata, re_formula = NA)
    list(x = as_plain_matrix(new$X), offset = as.double(new$offsets %||% numeric(nrow(newdata))))
  }
  glm$refitter <- function() {
    function(rows) brms_refit(fit, among_fitted(glm, rows), read)
  }
  glm
}

population_prefix <- "^b(s|sp|cs)?_"

brms_standard_name <- function(known) {
  function(names) {
    plain <- sub("^\\((Intercept)\\)$", "\\1", sub(population_prefix, "", names))
    ifelse(names %in% known, names, plain)
  }
}

# A brmsfit keeps only the columns it uses, so any other is sought in the data it names.
brms_origin <- function(model) {
  name <- attr(model$data, "data_name") %||% "."
  formula <- (model$formula$forms %||% list(model$formula))[[1]]$formula
  kept_origin(model$data, get0(name, environment(formula) %||% globalenv()))
}

brms_new_data <- function(model, newdata, ...) {
  # brms insists on the response's columns, although they do not affect the design.
  for (name in setdiff(all.vars(model$formula$formula[[2]]), names(newdata))) {
    newdata[[name]] <- model$data[[name]][1]
  }
  explain_failure(
    brms::standata(model, newdata = newdata, check_response = FALSE, ...),
    "Building the model matrix for `newdata`"
  )
}

# How brms names a parameter's variables. The mean of a lone response goes unnamed.
brms_prefix <- function(dpar, response, nlpar = "") {
  joined <- paste(ifelse(dpar == "mu", "", dpar), response, nlpar)
  gsub(" +", "_", trimws(joined))
}

# The terms whose levels are independent and normal. Each also has its `variables` among the
# `drawn` ones: its effects, level by level.
brms_terms <- function(model, stan, drawn) {
  plain <- model$ranef[is_plain_group(model$ranef), , drop = FALSE]
  lapply(unname(split(plain, plain$id)), function(rows) {
    name <- rows$group[1]
    part <- brms_prefix(rows$dpar, rows$resp, rows$nlpar)
    owner <- ifelse(nzchar(part), paste0(part, "_"), "")
    z <- function(stan) {
      as_plain_matrix(do.call(cbind, unname(stan[paste0("Z_", rows$id, "_", owner, rows$cn)])))
    }
    effects_of <- function(part, coefficient) {
      start <- paste0("r_", name, if (nzchar(part)) "__", part, "[")
      drawn[startsWith(drawn, start) & endsWith(drawn, paste0(",", coefficient, "]"))]
    }
    levels <- attr(model$ranef, "levels")[[name]]
    effects <- Map(effects_of, part, rows$coef)
    if (any(lengths(effects) != length(levels))) {
      refuse_brms("group-level effects that were not saved")
    }
    new_rows <- function(newdata) {
      labels <- group_labels(str2lang(name), newdata, globalenv())
      known <- ifelse(labels %in% levels | !grepl(":", name), labels, gsub(":", "_", labels))
      list(labels = known, z = z(brms_new_data(model, newdata, allow_new_levels = TRUE)))
    }
    list(
      name = name,
      levels = levels,
      count = length(levels),
      codes = as.integer(stan[[paste0("J_", brms_prefix(rows$id[1], rows$resp[1]))]]),
      z = `colnames<-`(z(stan), paste0(owner, rows$coef)),
      parts = part,
      variables = c(do.call(rbind, effects)),
      is_correlated = rows$cor[1],
      new_rows = new_rows
    )
  })
}

brms_draws <- function(values, fit) {
  term_draws <- function(term) {
    columns <- colnames(term$z)
    sd <- function(a) values[, paste0("sd_", term$name, "__", columns[a])]
    correlation <- function(a, b) {
      if (a == b) {
        1
      } else if (term$is_correlated) {
        values[, paste0("cor_", term$name, "__", columns[b], "__", columns[a])]
      } else {
        0
      }
    }
    list(
      effects = unname(values[, term$variables, drop = FALSE]),
      root = covariance_roots(function(a, b) sd(a) * sd(b) * correlation(a, b), length(columns))
    )
  }
  theta <- values[, grepl(population_prefix, colnames(values)), drop = FALSE]
  colnames(theta) <- sub(population_prefix, "", colnames(theta))
  list(theta = theta, random = lapply(fit$random, term_draws), chains = fit$model$fit@sim$chains)
}

brms_log_lik <- function(model, kept, rows) {
  one <- brms::log_lik(model, draw_ids = kept, pointwise = TRUE)
  of_row <- function(row) as.double(one(attr(one, "data")[row, , drop = FALSE], attr(one, "draws")))
  vapply(rows, of_row, numeric(length(kept)))
}
