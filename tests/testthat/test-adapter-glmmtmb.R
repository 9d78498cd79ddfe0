skip_if_not_installed("glmmTMB")

test_that("a glmmTMB fit gives what the same lme4 or glm fit gives", {
  same <- function(a, b, ...) {
    expect_same_measures(
      as.data.frame(voi(a, ..., method = "laplace"))[3:5],
      as.data.frame(voi(b, ..., method = "laplace"))[3:5],
      0.02
    )
  }
  sleep <- Reaction ~ poly(Days, 2) + (Days | Subject)
  same(
    glmmTMB::glmmTMB(sleep, lme4::sleepstudy),
    lme4::lmer(sleep, lme4::sleepstudy, REML = FALSE),
    by = ~Subject,
    loss = loss_prediction(data.frame(Days = c(2, 12)))
  )
  herds <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  same(
    glmmTMB::glmmTMB(herds, lme4::cbpp, binomial),
    lme4::glmer(herds, lme4::cbpp, binomial),
    by = ~herd
  )
  days <- Days ~ Age + offset(log(as.integer(Sex)))
  same(glmmTMB::glmmTMB(days, MASS::quine, glmmTMB::nbinom2), MASS::glm.nb(days, MASS::quine))
})

test_that("an offset argument counts once in new data", {
  fit <- glmmTMB::glmmTMB(incidence ~ period + (1 | herd), lme4::cbpp, poisson, offset = log(size))
  expected <- exp(glmmTMB::fixef(fit)$cond[[1]]) * 14
  moved <- voi_shift(fit, 1, loss = loss_prediction(lme4::cbpp[1, ]), method = "laplace")
  expect_close(moved$mean_with, expected)
})
