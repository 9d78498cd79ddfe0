#' @export
as_voi_study.brmsfit <- function(model, ..., control = voi_control()) {
  glm_study(describe_brms(model, control), model)
}

describe_brms <- function(model, control) {
  check_installed("brms")
  parts <- brms::brmsterms(model$formula)
  check_brms_parts(model, parts)
  family <- describe_family(model$family$family, model$family$link)
  stan <- brms::standata(model)
  x <- as_plain_matrix(stan$X)
  trials <- as.double(stan$trials %||% rep(1, nrow(x)))
  data <- list(
    x = x,
    y = as.double(stan$Y) / pmax(trials, 1),
    weights = trials,
    offset = as.double(stan$offsets %||% numeric(nrow(x)))
  )
  random <- brms_terms(model, stan)
  draws <- brms_draws(model, colnames(x), random)
  glm <- new_glm(
    model_label(paste0("brm (", family$name, ", ", family$link, ")"), model$formula$formula),
    rownames(model$data),
    weights = trials,
    random = random,
    family = family,
    coefficients = colMeans(draws$theta),
    draws = draws,
    origin = brms_origin(model),
    weights_expression = if (!is.null(parts$adforms$trials)) parts$adforms$trials[[2]][[2]],
    data = function() data,
    standard_name = function(names) {
      ifelse(names %in% colnames(x), names, sub("^b_|^\\((Intercept)\\)$", "\\1", names))
    }
  )
  glm$new_rows <- function(newdata) {
    new <- brms_new_data(model, newdata, re_formula = NA)
    list(x = as_plain_matrix(new$X), offset = as.double(new$offsets %||% numeric(nrow(newdata))))
  }
  glm$refitter <- function() {
    function(rows) brms_refit(model, (glm$active %||% seq_len(nrow(x)))[rows], x, random)
  }
  glm
}

check_brms_parts <- function(model, parts) {
  mean_parts <- intersect(names(Filter(length, parts$dpars$mu)), c("sm", "gp", "sp", "cs", "ac"))
  unsupported <- c(
    "several responses"[brms::is.mvbrmsterms(parts)],
    "non-linear formulas"[length(parts$nlpars) > 0],
    "distributional or fixed parameters"[length(parts$dpars) > 1 || length(parts$fdpars) > 0],
    sprintf("%s() terms", setdiff(names(parts$adforms), "trials")),
    "smooth, monotonic or autocorrelation terms"[length(mean_parts) > 0],
    "special group-level terms"[any(
      nzchar(c(model$ranef$gtype, model$ranef$by, model$ranef$cov)) | model$ranef$dist != "gaussian"
    )],
    "draws from the prior only"[identical(attr(model$prior, "sample_prior"), "only")],
    "variational inference"[model$algorithm != "sampling"]
  )
  if (length(unsupported) > 0) {
    refuse(
      "brms models with {unsupported} are not supported.",
      "{.fn bayes_model} takes any model."
    )
  }
}

# A brmsfit keeps only the columns it uses, so any other is sought in the data it names.
brms_origin <- function(model) {
  kept <- model$data
  data <- get0(
    attr(kept, "data_name") %||% ".",
    environment(model$formula$formula) %||% globalenv()
  )
  positions <- if (is.data.frame(data)) match(rownames(kept), rownames(data))
  if (
    is.null(positions) || anyNA(positions) || !frames_agree(data[positions, , drop = FALSE], kept)
  ) {
    return(list(frame = kept, data = kept, positions = seq_len(nrow(kept))))
  }
  list(frame = kept, data = data, positions = positions)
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

brms_terms <- function(model, stan) {
  lapply(unname(split(model$ranef, model$ranef$id)), function(rows) {
    z <- function(stan) {
      as_plain_matrix(do.call(cbind, unname(stan[paste0("Z_", rows$id, "_", rows$cn)])))
    }
    name <- rows$group[1]
    levels <- attr(model$ranef, "levels")[[name]]
    new_rows <- function(newdata) {
      labels <- group_labels(str2lang(name), newdata, globalenv())
      known <- ifelse(labels %in% levels | !grepl(":", name), labels, gsub(":", "_", labels))
      list(labels = known, z = z(brms_new_data(model, newdata, allow_new_levels = TRUE)))
    }
    list(
      name = name,
      levels = levels,
      count = length(levels),
      codes = as.integer(stan[[paste0("J_", rows$id[1])]]),
      z = `colnames<-`(z(stan), rows$coef),
      is_correlated = rows$cor[1],
      new_rows = new_rows
    )
  })
}

brms_draws <- function(fit, coefficients, random) {
  values <- as_plain_matrix(unclass(posterior::as_draws_matrix(fit)))
  term_draws <- function(term) {
    columns <- colnames(term$z)
    drawn <- brms::ranef(fit, summary = FALSE, groups = term$name)[[1]]
    effects <- matrix(aperm(drawn[, , columns, drop = FALSE], c(1, 3, 2)), nrow(values))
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
    root <- covariance_roots(function(a, b) sd(a) * sd(b) * correlation(a, b), length(columns))
    list(effects = with_all_levels(effects, dimnames(drawn)[[2]], term), root = root)
  }
  auxiliary <- intersect(c("sigma", "shape"), colnames(values))
  list(
    theta = `dimnames<-`(
      values[, paste0("b_", coefficients), drop = FALSE],
      list(NULL, coefficients)
    ),
    auxiliary = if (length(auxiliary) == 1) unname(values[, auxiliary]) else rep(1, nrow(values)),
    random = lapply(random, term_draws),
    chains = brms::nchains(fit)
  )
}

brms_refit <- function(model, rows, x, random) {
  rest <- model$data[-rows, , drop = FALSE]
  fit <- suppressWarnings(suppressMessages(stats::update(
    model,
    newdata = rest,
    recompile = FALSE,
    refresh = 0,
    cores = 1,
    seed = new_seeds(1)
  )))
  if (!isTRUE(all.equal(c(brms::standata(fit)$X), c(x[-rows, ])))) {
    fail("Without the unit, brms builds a different model matrix.")
  }
  brms_draws(fit, colnames(x), random)
}
