skip_if_not_installed("parsnip")
skip_if_not_installed("workflows")

test_that("parsnip fits and workflows are their engine's fit", {
  cars <- transform(mtcars, vs = factor(vs))
  models <- list(
    list(parsnip::linear_reg(), mpg ~ log(wt), lm(mpg ~ log(wt), cars)),
    list(parsnip::logistic_reg(), vs ~ log(wt), glm(vs ~ log(wt), binomial, cars))
  )
  for (model in models) {
    flow <- workflows::workflow(model[[2]], model[[1]])
    for (fit in list(parsnip::fit(model[[1]], model[[2]], cars), parsnip::fit(flow, cars))) {
      result <- voi(fit, by = cars$carb, method = "refit")
      expect_close(result$rvsi, voi(model[[3]], by = ~carb, method = "refit")$rvsi, 1e-6)
      audit <- voi_audit(fit)
      expect_close(audit$p_without, voi_audit(model[[3]])$p_without, 1e-6)
      expect_match(audit$note, "Preprocessing")
    }
  }
  expect_refused(voi(flow), "not been fitted")
})
