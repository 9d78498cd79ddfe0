fit <- lm(Ozone ~ Wind, airquality)
result <- voi(fit, method = "exact")

test_that("printing and the summary say what was done and what was found", {
  longley_result <- voi(lm(Employed ~ ., longley))
  expect_output(
    print(longley_result),
    "Model: +lm: Employed.*Loss:.*Prior: +flat.*Method: +exact.*1951.*1962"
  )
  found <- summary(longley_result)
  expect_identical(
    found[c("surprising", "expected", "harmless")],
    list(surprising = "1951", expected = "1962", harmless = c("1956", "1950"))
  )
  expect_output(print(result, n = 3), "113 more")
  set.seed(1)
  twins <- data.frame(y = c(-3, 3, rep(c(-1, 1), 5)))
  expect_output(print(voi(y ~ 1, twins, method = "reweight")), "within Monte Carlo noise")
})

test_that("subsetting keeps the class only while the measures are there", {
  expect_s3_class(result[result$evoir > 2, ], "voi")
  expect_s3_class(subset(result, evoir > 2, -n), "voi")
  expect_identical(class(result[c("unit", "rvsi")]), "data.frame")
  expect_identical(result[, "rvsi"], result$rvsi)
  expect_output(print(result[0, ]), "0 rows")
  result$rvsi <- NULL
  expect_output(print(result), "pvsi")
  expect_refused(autoplot(result), "rvsi")
})

test_that("dplyr verbs behave", {
  skip_if_not_installed("dplyr")
  kept <- dplyr::mutate(dplyr::arrange(dplyr::filter(result, evoir > 2), -evoir), twice = 2 * rvsi)
  expect_output(print(kept), "Method: +exact.*twice")
  expect_identical(class(dplyr::select(result, unit, rvsi)), "data.frame")
  expect_output(print(dplyr::rename(result, value = rvsi)), "value")
  expect_equal(dplyr::summarise(result, total = sum(n))$total, 116)
})

test_that("tidy, glance and augment line up with the data", {
  expect_identical(class(tidy(result)), "data.frame")
  expect_identical(glance(result)[c("nobs", "top_unit")], data.frame(nobs = 116L, top_unit = "117"))
  augmented <- augment(result, airquality)
  expect_identical(is.na(augmented$.rvsi), is.na(airquality$Ozone))
  expect_identical(augmented$.rvsi[117], max(result$rvsi))
  months <- voi(fit, by = ~Month)
  expect_identical(
    augment(months[5:1, ], airquality)$.pvsi,
    ifelse(is.na(airquality$Ozone), NA, months$pvsi[airquality$Month - 4])
  )
  expect_refused(augment(result, mtcars), "original data")
  expect_refused(augment(result, `rownames<-`(airquality[153:1, ], NULL)), "does not match")
})

test_that("a result is plain data that survives saving", {
  is_plain <- function(x) {
    (is.null(x) || is.atomic(x) || (is.list(x) && all(vapply(x, is_plain, NA)))) &&
      all(vapply(attributes(x)[names(attributes(x)) != "names"], is_plain, NA))
  }
  set.seed(2)
  results <- list(
    voi(fit, by = ~Month),
    voi(fit, method = "reweight", control = quick()),
    voi_set(fit, 2),
    voi_shift(fit, 1),
    voi_plan(fit, airquality[1:3, ])
  )
  for (made in results) {
    expect_true(is_plain(made))
    expect_identical(unserialize(serialize(made, NULL)), made)
  }
})

test_that("results saved in every format still print, summarise and plot", {
  withr::local_pdf(NULL)
  files <- list.files(test_path("fixtures"), "^format-[0-9]+[.]rds$", full.names = TRUE)
  for (saved in do.call(c, lapply(files, readRDS))) {
    expect_output(print(saved), "Model:")
    expect_s3_class(plot(saved), "ggplot")
    if (inherits(saved, "voi")) {
      expect_output(print(summary(saved)), "voi_set.*Model:")
      expect_identical(glance(saved)$max_rvsi, max(saved$rvsi, na.rm = TRUE))
      expect_s3_class(plot(saved, type = if (anyNA(saved$p_value)) "rank" else "qq"), "ggplot")
    }
  }
  for (audit in readRDS(test_path("fixtures", "format-3-audits.rds"))) {
    expect_output(print(summary(audit)), "claim")
    expect_match(printed(audit), "claim")
    expect_s3_class(plot(audit), "ggplot")
    expect_true(all(audit$term %in% quietly(voi_without(audit))$term))
  }
  old <- readRDS(files[1])[[1]]
  expect_identical(summary(old)$matters, character())
  expect_true(all(is.na(glance(old)[c("max_shift", "se_ratio")])))
  expect_refused(autoplot(old, type = "shift"), "no shifts")
})

test_that("augment recognises its data by the model's own terms", {
  cars <- data.frame(car = rownames(mtcars), mtcars, row.names = NULL)
  large <- `rownames<-`(cars[cars$cyl > 4, ], NULL)
  result <- voi(lm(log(mpg) ~ log(wt), large))
  expect_refused(augment(result, cars), "log\\(mpg\\).* differs")
  expect_identical(with(augment(result, large), car[which.max(.rvsi)]), "Chrysler Imperial")

  # Terms that depend on the other rows, with the data cut before or during the fit.
  formula <- scale(mpg) ~ poly(wt, 2)
  for (fit in list(lm(formula, cars[cars$cyl > 4, ]), lm(formula, cars, subset = cyl > 4))) {
    expect_identical(is.na(augment(voi(fit), cars)$.rvsi), cars$cyl == 4)
  }

  words <- data.frame(y = factor(c("no", "yes")[mtcars$am + 1]), x = c("a", "b")[mtcars$vs + 1])
  result <- voi(glm(y ~ x, binomial, words), method = "laplace")
  expect_identical(augment(result, words)$.rvsi, result$rvsi)
  expect_refused(augment(result, `rownames<-`(words[32:1, ], NULL)), "does not match")
  expect_warning(augment(result, data.frame(z = 1:32)), "position", class = "retrovoi_warning")
})

test_that("augment accepts the data of a wrapper that renames the rows and the response", {
  renamed <- data.frame(.outcome = mtcars$mpg, wt = mtcars$wt)
  rownames(renamed) <- make.names(rownames(mtcars))
  result <- voi(lm(.outcome ~ ., renamed))
  expect_identical(augment(result, mtcars)$.rvsi, result$rvsi)
  expect_refused(augment(result, transform(mtcars, wt = rev(wt))), "wt")
})

test_that("results that are bound together give no verdict", {
  other <- voi(lm(Ozone ~ Temp, airquality))
  expect_identical(class(rbind(result, other)), "data.frame")
  expect_identical(rbind(result, other)$rvsi, c(result$rvsi, other$rvsi))
  skip_if_not_installed("dplyr")
  expect_no_match(capture_output(print(dplyr::bind_rows(result, other))), "Model:")
})

test_that("a decimal comma raises no warning", {
  withr::local_options(OutDec = ",")
  for (made in list(result, summary(result), voi_set(fit, 2), voi_shift(fit), voi_shift(fit, 1))) {
    expect_silent(capture_output(print(made)))
  }
})
