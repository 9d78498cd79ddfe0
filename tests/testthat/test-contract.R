# Every model class against every loss and method: each pair works, or is refused, as ?voi says.
set.seed(1)
d <- data.frame(x = rnorm(24), g = factor(rep(1:6, 4)), half = rep(1:3, each = 8))
d <- transform(
  d,
  y = rnorm(6)[g] + rnorm(24),
  k = rnbinom(24, 3, mu = exp(1 + rnorm(6, 0, 0.7)[g]))
)

sampled <- c("reweight", "knn", "regression", "nested")
fitted <- c("laplace", "integrate", "refit")
models <- list(
  lm = list(function() lm(y ~ x, d), c("exact", fitted, sampled)),
  aov = list(function() aov(y ~ x, d), c("exact", fitted, sampled)),
  glm = list(function() glm(k ~ x, poisson, d), c(fitted, sampled)),
  quasi = list(function() glm(k ~ x, quasipoisson, d), c("laplace", "refit")),
  negbin = list(function() MASS::glm.nb(k ~ x, d), c(fitted, sampled)),
  lmer = list(function() lme4::lmer(y ~ x + (1 | g), d), c(fitted, sampled)),
  glmer = list(function() lme4::glmer(k ~ x + (1 | g), d, poisson), c(fitted, sampled)),
  glmmTMB = list(function() glmmTMB::glmmTMB(k ~ x + (1 | g), d, poisson), c(fitted, sampled)),
  stanreg = list(function() fitted_once("stan_glm"), setdiff(sampled, "nested")),
  brmsfit = list(function() fitted_once("brms"), setdiff(sampled, "nested")),
  bayes_model = list(function() black_box(y ~ x, d), sampled)
)
models$formula <- list(function() local(y ~ x, list2env(d)), models$lm[[2]])

contract_losses <- function(slope, centre) {
  at <- setNames(data.frame(1:2), slope)
  list(
    fit = loss_fit(),
    coef = loss_coef(slope),
    prediction = loss_prediction(at),
    contrast = loss_quadratic(setNames(2, slope)),
    string = loss_hypothesis(paste(slope, ">", centre)),
    target = loss_quadratic(function(theta) theta[, slope]^2),
    classes = loss_hypothesis(function(theta) theta[, slope] > centre),
    action = loss_action(function(theta) cbind(theta[, slope], centre)),
    custom = loss_custom(function(a, theta) (a - theta[, slope])^2, function(theta, weights) {
      sum(weights * theta[, slope])
    })
  )
}

is_supported <- function(class, loss, method) {
  is_function <- loss %in% c("target", "classes", "action", "custom")
  if (method == "auto") {
    method <- if (class == "quasi") "laplace" else "reweight"
  }
  method %in%
    models[[class]][[2]] &&
    !(is_function && method %in% c("exact", fitted)) &&
    !(loss == "custom" && method == "regression") &&
    !(loss == "prediction" && class == "bayes_model")
}

# From one seed, doubling the target must give exactly four times each measure.
expect_consistent <- function(results, label) {
  for (result in results) {
    is_known <- is.finite(result$rvsi + result$pvsi) & result$p_value > 0 & result$p_value <= 1
    is_explained <- grepl("No draw without this unit", result$note)
    testthat::expect_true(all(is_known | is_explained), label = label)
  }
  if (!is.null(results$contrast)) {
    measures <- function(result) c(result$rvsi, result$pvsi, result$rvsi_se)
    expect_close(measures(results$contrast), 4 * measures(results$coef), 1e-4)
    testthat::expect_gt(sum(results$coef$rvsi, results$coef$pvsi), 0, label = label)
  }
}

for (class in names(models)) {
  test_that(paste(class, "keeps the contract"), {
    skip_if_not_installed("glmmTMB")
    skip_on_cran()
    set.seed(2)
    model <- quietly(models[[class]][[1]]())
    slope <- switch(class, stanreg = "wt", brmsfit = "Days", "x")
    losses <- contract_losses(slope, switch(class, stanreg = -5.3, brmsfit = 10.5, 0))
    by <- switch(class, stanreg = rep(1:2, 16), brmsfit = rep(1:2, 90), rep(1:2, 12))
    control <- voi_control(draws = 400, simulations = 20)
    for (method in c("auto", "exact", fitted, sampled)) {
      results <- list()
      for (loss in names(losses)) {
        # A Stan refit takes seconds, so each loss tries just one of the methods that must refit.
        costly <- if (class %in% c("stanreg", "brmsfit")) {
          setdiff(c("knn", "regression"), c(fit = "regression", custom = "knn")[loss])
        }
        control$refits <- if (!is.null(costly) && method %in% c("auto", "reweight")) 0
        run <- function() {
          set.seed(3)
          quietly(voi(model, by = by, loss = losses[[loss]], method = method, control = control))
        }
        if (!is_supported(class, loss, method)) {
          expect_error(run(), class = "retrovoi_error_unsupported")
        } else if (method == "refit") {
          expect_true(all(run()$rvsi > 0))
        } else if (!method %in% costly) {
          results[[loss]] <- run()
        }
      }
      expect_consistent(results, paste(class, method))
    }
  })

  test_that(paste(class, "works in the companions"), {
    skip_if_not_installed("glmmTMB")
    set.seed(3)
    model <- quietly(models[[class]][[1]]())
    new <- switch(
      class,
      stanreg = mtcars[1:3, -1],
      brmsfit = lme4::sleepstudy[1:3, -1],
      d[1:3, c("x", "g")]
    )
    for (method in intersect(c("exact", "laplace", "reweight"), models[[class]][[2]])) {
      run <- function(verb, ...) {
        quietly(verb(model, ..., method = method, control = quick(refits = 0)))
      }
      # A thousand draws may not tell a small influence from zero.
      expect_gt(max(run(voi_set, 2)$rvsi), 0)
      if (class %in% c("stanreg", "brmsfit")) {
        expect_true(all(is.finite(run(voi_shift, 1)$shift)))
      } else {
        # The row that moves the slope most does so as it does in the point estimate.
        point <- if (class == "bayes_model") lm(y ~ x, d) else model
        refits <- quietly(voi(point, loss = loss_coef("x"), method = "refit"))
        top <- which.max(refits$rvsi)
        moved <- run(voi_shift, top, loss = loss_coef("x"))
        expect_close(moved$se_shift, refits$shift[top], if (method == "reweight") 0.3 else 0.1)
      }
      expect_true(any(run(voi_plan, new)$pvsi > 0))
    }
  })
}
