# An unbalanced panel, with a law in the first `treated` of 12 groups from the fourth period.
law_panel <- function(treated = 3, seed = 1) {
  withr::local_seed(seed)
  data <- expand.grid(time = 1:7, id = 1:12)
  data <- data[-sample(which(data$id > 3), 9), ]
  count <- nrow(data)
  data$law <- as.double(data$id <= treated & data$time >= 4)
  data$z <- rnorm(count)
  data$x <- data$z + rnorm(count)
  data$w <- rexp(count) + 0.2
  data$y <- data$x + rnorm(12)[data$id] * data$time / 4 + rnorm(count)
  data$count <- rpois(count, exp(1 + data$x / 3))
  data$id <- LETTERS[data$id]
  `rownames<-`(data, NULL)
}

# One claim's reported test, without the rest of an audit.
test_under <- function(model, term, vcov = NULL) {
  study <- as_voi_study(model)
  test_claims(study, choose_errors(study, vcov), new_claims(study, term))
}

# Hansen's test from its definition: explicit fits by the Moore-Penrose inverse, for a weighted
# design `x` with every dummy.
explicit_jackknife <- function(x, y, groups, term) {
  weights <- function(kept) replace(0 * y, kept, MASS::ginv(x[kept, ])[colnames(x) == term, ])
  whole <- weights(TRUE)
  changes <- vapply(unique(groups), function(group) whole - weights(groups != group), y)
  covariance <- crossprod(changes)
  se <- sqrt(sum(crossprod(changes, y)^2))
  df <- sum(diag(covariance))^2 / sum(covariance^2)
  statistic <- sum(whole * y) / se * sqrt(sum(diag(covariance)) / sum(whole^2))
  list(std_error = se, df = df, p_value = 2 * pt(-abs(statistic), df))
}

expect_same_test <- function(found, expected, tolerance = 1e-7) {
  expect_equal(
    unname(unlist(found[names(expected)])),
    unname(unlist(expected)),
    tolerance = tolerance
  )
}

absorbing <- function(formula, data, absorb, ...) {
  read_model(formula, rlang::enquos(data = data, absorb = absorb, ...), voi_control())
}
