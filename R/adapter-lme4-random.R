# Reading lme4's random effects.

# The covariances come from the fit's own factor, as `VarCorr()` scales them differently by version.
lme4_random <- function(model, formula, frame, control) {
  parts <- lme4::getME(model, c("cnms", "flist", "Zt", "Lambdat", "Gp", "b"))
  scale <- if (lme4::isLMM(model)) stats::sigma(model) else 1
  terms <- attempt(random_terms(parts$cnms, parts$flist, parts$Zt, formula, frame))
  if (is_layout_of(terms, parts$Zt)) {
    first_root <- function(term, start) dense_block(parts$Lambdat, start + seq_len(ncol(term$z)))
    roots <- Map(first_root, terms, utils::head(parts$Gp, -1))
    # Every level must repeat the first one's block.
    repeated <- Map(function(term, root) term$count * c(sum(root), sum(root^2)), terms, roots)
    entries <- parts$Lambdat@x
    if (is_near(Reduce(`+`, repeated), c(sum(entries), sum(entries^2)), 1e-9, sum(entries^2 + 1))) {
      terms <- with_estimates(terms, lapply(roots, \(root) crossprod(scale * root)), parts$b)
      return(with_structures(terms, lme4_structures(model)))
    }
  }
  check_memory(8 * prod(dim(parts$Zt)), control)
  list(whole_term(Matrix::t(parts$Zt), Matrix::crossprod(scale * parts$Lambdat), parts$b))
}

# Rows and columns `index` of a compressed sparse matrix, without the cost of S4 dispatch.
dense_block <- function(sparse, index) {
  column <- function(j) {
    stored <- sparse@p[j] + seq_len(sparse@p[j + 1] - sparse@p[j])
    c(0, sparse@x[stored])[match(index, sparse@i[stored] + 1, nomatch = 0) + 1]
  }
  matrix(vapply(index, column, numeric(length(index))), length(index))
}

is_layout_of <- function(terms, zt) {
  sizes <- vapply(terms, function(term) c(term$count * ncol(term$z), sum(term$z^2)), numeric(2))
  is_near(rowSums(sizes), c(nrow(zt), sum(zt@x^2)), 1e-10)
}

# A design made by hand, as for multiple membership, is one level that has all the effects.
whole_term <- function(z, covariance, effects) {
  list(
    name = "effects",
    levels = "all",
    count = 1L,
    codes = rep(1L, nrow(z)),
    z = as_plain_matrix(z),
    new_rows = function(newdata) refuse("Random effects made by hand have no rule for new rows."),
    covariance = as_plain_matrix(covariance),
    effects = t(as.vector(effects)),
    is_structured = TRUE
  )
}

lme4_structures <- function(model) {
  name <- function(structure) {
    kind <- sub("^Covariance[.]", "", class(structure)[[1]])
    if (isTRUE(attr(structure, "hom"))) paste0("hom", kind) else kind
  }
  structures <- vapply(attr(model, "reCovs"), name, "")
  if (length(structures) == 0) "us" else structures
}


# glmer() finds the random effects as if the dispersion were one. For a family with a dispersion its
# variances can then be out thirtyfold, however they are scaled. So they are estimated afresh by
# penalised quasi-likelihood (Breslow and Clayton 1993), which fits the working response by lmer().
with_reestimated_variances <- function(glm, model) {
  if (any(vapply(glm$random, function(term) isTRUE(term$is_structured), NA))) {
    return(glm)
  }
  data <- glm$data()
  index <- seq_along(glm$random)
  variables <- c(
    list(x = data$x),
    stats::setNames(lapply(glm$random, `[[`, "z"), paste0("z", index)),
    stats::setNames(lapply(glm$random, function(term) factor(term$codes)), paste0("g", index))
  )
  formula <- stats::reformulate(c("0 + x", sprintf("(0 + z%d | g%d)", index, index)), "response")
  for (round in 1:4) {
    variables$response <- glm$eta - data$offset + working_residuals(glm, glm$eta, data$y)
    variables$weight <- pmax(working_weights(glm, glm$eta, data$weights), 1e-300)
    environment(formula) <- list2env(variables)
    call <- rlang::call2(lme4::lmer, formula, weights = variables$weight)
    working <- explain_failure(
      suppressMessages(suppressWarnings(eval(call))),
      "Estimating the variances"
    )
    glm$eta <- lme4::getME(working, "mu") + data$offset
  }
  reported <- unlist(lapply(lme4::VarCorr(model), diag))
  for (i in index) {
    group <- paste0("g", i)
    width <- ncol(glm$random[[i]]$z)
    glm$random[[i]]$covariance <- matrix(lme4::VarCorr(working)[[group]], width)
    glm$random[[i]]$effects <- unname(as.matrix(lme4::ranef(working, condVar = FALSE)[[group]]))
  }
  glm$dispersion <- stats::sigma(working)^2
  glm$auxiliary <- auxiliary_from_dispersion(glm$family, glm$dispersion)
  found <- unlist(lapply(glm$random, function(term) diag(term$covariance)))
  if (abs(sum(found) - sum(reported)) > 0.25 * sum(found)) {
    glm$concerns <- c(
      glm$concerns,
      "glmer() misjudges the variances in a family with a dispersion, so they were estimated afresh
       and the standard errors differ from the fit's. glmmTMB fits such models well."
    )
  }
  glm
}
