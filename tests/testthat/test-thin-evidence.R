skip_if_not_installed("Matrix")
printed <- function(x) gsub("\\s+", " ", paste(capture.output(print(x)), collapse = " "))

test_that("a group without which there is no estimate opens every verdict", {
  data <- law_panel(1)
  fit <- lm(y ~ law + x + id + factor(time), data)
  opening <- "Without group A, law has no estimate, so its p-value is not to be trusted."
  for (by in list(~id, NULL)) {
    expect_equal(verdict(voi(fit, by = by, loss = loss_coef("law"), vcov = ~id))[[1]], opening)
  }
  absorbed <- voi(y ~ law + x, data, absorb = ~ id + time, by = ~id, vcov = ~id)
  expect_equal(verdict(absorbed)[[1]], opening)
  expect_match(printed(voi_fragility(fit, "law", by = ~id, vcov = ~id)), opening, fixed = TRUE)
})

test_that("few clusters are named, with their partial leverages", {
  data <- law_panel(2)
  fit <- lm(y ~ law + x + id + factor(time), data)
  squares <- c(rowsum(residuals(lm(law ~ x + id + factor(time), data))^2, data$id))
  shares <- squares / sum(squares)
  found <- voi(fit, by = ~id, loss = loss_coef("law"), vcov = ~id)
  thin <- result_info(found)$thin
  expect_equal(thin$effective, 1 / sum(shares^2))
  expect_equal(thin$shares, sort(shares, TRUE)[seq_along(thin$shares)])
  expect_setequal(thin$units[1:2], c("A", "B"))
  expect_match(verdict(found)[[1]], "^In effect law rests on .* not to be trusted")
  expect_no_match(printed(found), "nothing to check")
  adjusted <- voi(fit, by = ~id, loss = loss_coef("law"), vcov = jackknife ~ id)
  expect_match(verdict(adjusted)[[1]], "Its test allows for that")
  expect_equal(voi_without(voi_audit(fit, "law", vcov = ~id))$share, shares)
  expect_null(result_info(voi(fit, by = ~id, loss = loss_coef("x"), vcov = ~id))$thin)
})

test_that("an audit gives the jackknife test under robust errors only", {
  data <- law_panel(2)
  fit <- lm(y ~ law + x + id + factor(time), data)
  jackknife <- function(vcov) {
    audit <- voi_audit(fit, "law", by = ~id, vcov = vcov)
    list(p_value = audit$p_jackknife, df = audit$df_jackknife, note = audit$note)
  }
  explicit <- function(groups) explicit_jackknife(model.matrix(fit), data$y, groups, "law")
  expect_same_test(jackknife(~id), explicit(data$id)[-1])
  expect_same_test(jackknife("HC1"), explicit(seq_along(data$y))[-1])
  both <- jackknife(~ id + time)
  expect_equal(both$df, min(explicit(data$id)$df, explicit(data$time)$df))
  expect_gte(both$p_value, max(explicit(data$id)$p_value, explicit(data$time)$p_value) - 1e-9)
  expect_true(is.na(jackknife(NULL)$p_value))
  expect_match(jackknife(stats::vcov)$note, "no jackknife test")
})
