test_that("Laplace doubts the PVSI of few rows, and those include all that are far off", {
  fits <- list(
    glm(low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv, binomial, MASS::birthwt),
    glm(ftv ~ age + factor(race) + ht + ui + ptl, poisson, MASS::birthwt),
    glm(type ~ ., binomial, MASS::Pima.tr)
  )
  for (fit in fits) {
    result <- voi(fit, method = "laplace")
    truth <- voi(fit, method = "integrate", prior = prior_normal(30))
    is_noted <- grepl("PVSI", result$note)
    errors <- abs(log(result$pvsi / truth$pvsi))
    expect_lt(mean(is_noted), 0.1)
    expect_lt(max(errors[!is_noted]), log(1.25))
    expect_gt(max(errors[is_noted]), log(1.25))
  }
})

test_that("a shift carries no note about PVSI, and is the refit's", {
  fit <- glm(type ~ ., binomial, MASS::Pima.tr)
  expect_match(voi(fit, method = "laplace")$note[157], "PVSI")
  shifts <- voi_shift(fit, method = "laplace")
  expect_true(all(is.na(shifts$note)))
  change <- unname(coef(fit) - coef(update(fit, subset = -157)))
  expect_equal(shifts$shift[shifts$unit == "157"], change, tolerance = 1e-4)
})
