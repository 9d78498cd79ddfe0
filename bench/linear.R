# Rows of a linear model, against base R's quickest route to the same numbers.
source("bench/common.R")

base_route <- function(fit) {
  influence <- lm.influence(fit, do.coef = FALSE)
  list(cooks.distance(fit, influence), 2 * pt(-abs(rstudent(fit, influence)), fit$df.residual - 1))
}
against_measures <- function(size, ours, fit) {
  peer <- seconds(influence.measures(fit), 1)
  report(paste(size, "against influence.measures()"), ours, peer, "none")
}
invisible(voi(lm(mpg ~ wt, mtcars)))

data <- regression_data(1e6, 20)
fit <- lm(y ~ ., data)
million <- seconds(voi(fit))
report("10^6 x 20", million, seconds(base_route(fit), 3), "8 times faster")
against_measures("10^6 x 20", million, fit)
predictions <- seconds(voi(fit, loss = loss_prediction()), 1)
report(
  "formula to result, 10^6 x 20",
  seconds(voi(y ~ ., data)),
  seconds(base_route(lm(y ~ ., data)), 1),
  "3 times faster"
)

fit <- lm(y ~ ., regression_data(1e5, 200))
wide <- seconds(voi(fit))
report("10^5 x 200", wide, seconds(base_route(fit), 3), "20 times faster")
against_measures("10^5 x 200", wide, fit)

fit <- lm(y ~ ., regression_data(1e5, 20))
tenth <- seconds(voi(fit, loss = loss_prediction()), 3)
report("predictions at 10^6 rows, against 10^5", predictions, tenth, "about 10 times as long")

fit <- lm(y ~ ., regression_data(1e7, 20))
report("10^7 x 20, against our 10^6", seconds(voi(fit), 3), million, "at most 12 times as long")
