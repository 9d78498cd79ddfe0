# The change in the estimates when each of the `units` of `data` is left out of `fit(data)`.
refitted_changes <- function(fit, data, labels, units) {
  estimates <- function(rows) estimated(as_voi_study(quietly(fit(data[rows, , drop = FALSE]))))
  whole <- estimates(TRUE)
  do.call(rbind, lapply(units, function(unit) whole - estimates(labels != unit)))
}

# RVSI and shifts against real refits: to a relative `tolerance` for the `count` leading units, and
# to within `others` standard errors further down.
expect_like_refits <- function(fit, data, by = NULL, tolerance = 0.01, count = 3, others = 0.005) {
  model <- quietly(fit(data))
  labels <- if (is.null(by)) rownames(data) else as.character(data[[by]])
  result <- quietly(voi(model, by = if (!is.null(by)) labels, method = "laplace"))
  units <- across_ranks(result, count)
  change <- refitted_changes(fit, data, labels, result$unit[units])
  covariance <- as_voi_study(model)$vcov()
  moved <- cbind(seq_along(units), as.integer(result$component[units]))
  found <- cbind(sqrt(result$rvsi[units]), result$shift[units])
  truth <- cbind(
    sqrt(rowSums((change %*% solve(covariance)) * change)),
    t(t(change) / sqrt(diag(covariance)))[moved]
  )
  top <- seq_len(count)
  expect_close(found[top, 1], truth[top, 1], tolerance)
  expect_close(found[top, 2], truth[top, 2], 2 * tolerance)
  expect_moves(found[-top, ], truth[-top, ], others)
  invisible(result)
}

# On data from the model, EVOIR averages one and about 5% of p-values are under 0.05, or fewer if
# the responses are discrete.
expect_unsurprising <- function(result, least = 0.03, slack = 0.1) {
  testthat::expect_lt(abs(mean(result$evoir, na.rm = TRUE) - 1), slack)
  share <- mean(result$p_value < 0.05, na.rm = TRUE)
  testthat::expect_gt(share, least)
  testthat::expect_lt(share, 0.05 + 2.5 * sqrt(0.05 / nrow(result)))
  testthat::expect_gt(min(result$p_value, na.rm = TRUE) * nrow(result), 0.005)
}

likelihood_data <- function(rows, size = 5) {
  data.frame(x = stats::rnorm(rows), z = stats::runif(rows), g = (seq_len(rows) - 1) %/% size)
}

survival_data <- function(rows, size = 5) {
  data <- likelihood_data(rows, size)
  time <- stats::rweibull(rows, 1.5, exp(data$x / 2 + data$z))
  limit <- stats::runif(rows, 0, 5)
  cbind(data, id = seq_len(rows), time = pmin(time, limit), status = as.integer(time < limit))
}
