# How often a slip planted in real data is named, and how often the model is blamed for it.
# Arguments: a regular expression for the lines to run, and the runs for each.
source("bench/common.R")
arguments <- c(commandArgs(TRUE), NA, NA)
pattern <- if (is.na(arguments[1])) "" else arguments[1]
runs <- if (is.na(arguments[2])) 30 else as.integer(arguments[2])

cases <- list(
  `linear cats` = list(
    data = MASS::cats,
    fit = function(d) lm(Hwt ~ log(Bwt) + Sex, d),
    columns = c("Hwt", "Bwt")
  ),
  `linear States` = list(
    data = carData::States,
    fit = function(d) lm(SATM ~ log(percent) + pay + dollars, d),
    columns = c("SATM", "percent", "pay", "dollars")
  ),
  `logistic Mroz` = list(
    data = carData::Mroz[seq(1, 753, 2), ],
    fit = function(d) glm(lfp ~ k5 + age + wc + inc, binomial, d),
    columns = c("age", "inc")
  ),
  `Cox veteran` = list(
    data = survival::veteran,
    fit = function(d) survival::coxph(survival::Surv(time, status) ~ karno + age + celltype, d),
    columns = c("karno", "age")
  ),
  `logistic Wells` = list(
    data = carData::Wells[seq(1, 3020, 10), ],
    fit = function(d) glm(switch ~ arsenic + distance + education, binomial, d),
    columns = c("arsenic", "distance", "education")
  ),
  `Cox Melanoma` = list(
    data = MASS::Melanoma,
    fit = function(d) survival::coxph(survival::Surv(time, status == 1) ~ age + thickness + sex, d),
    columns = c("age", "thickness")
  ),
  `mixed Oxboys` = list(
    data = transform(as.data.frame(nlme::Oxboys), age = age + 13),
    fit = function(d) lme4::lmer(height ~ age + (1 | Subject), d),
    columns = c("height", "age")
  )
)

slips <- list(\(x) 10 * x, \(x) x / 10, \(x) 999, \(x) -99)
quietly <- function(code) suppressMessages(suppressWarnings(code))
slopes <- function(fit) {
  table <- coef(summary(fit))
  table[rownames(table) != "(Intercept)", c(1, grep("^(Std|se)", colnames(table))), drop = FALSE]
}

# Each slip, on its own, moves a slope by a standard error and leaves its row in the fit.
plant <- function(case, count) {
  clean <- quietly(case$fit(case$data))
  planted <- data.frame(row = character(), column = character())
  d <- case$data
  while (nrow(planted) < count) {
    row <- sample(setdiff(rownames(d), planted$row), 1)
    column <- sample(case$columns, 1)
    alone <- case$data
    alone[row, column] <- sample(slips, 1)[[1]](alone[row, column])
    fit <- tryCatch(quietly(case$fit(alone)), error = function(cause) clean)
    moves <- abs(slopes(fit)[, 1] - slopes(clean)[, 1]) / slopes(clean)[, 2]
    if (max(moves) > 1 && nrow(model.frame(fit)) == nrow(model.frame(clean))) {
      d[row, column] <- alone[row, column]
      planted[nrow(planted) + 1, ] <- c(row, column)
    }
  }
  list(fit = quietly(case$fit(d)), planted = planted)
}

verbs <- list(
  voi = function(fit) voi(fit),
  HC3 = function(fit) voi(fit, vcov = "HC3"),
  audit = function(fit) voi_audit(fit, by = list(NULL))
)

one_run <- function(case, verb, counts) {
  made <- plant(case, counts[sample.int(length(counts), 1)])
  result <- quietly(verb(made$fit))
  said <- summary(result)
  named <- said$suspects$variable[match(made$planted$row, said$suspects$unit)]
  c(
    rows = mean(made$planted$row %in% said$suspects$unit),
    cells = mean((named == made$planted$column) %in% TRUE),
    others = sum(!said$suspects$unit %in% made$planted$row),
    blamed = length(said$misfit) > 0 || any(grepl("The data show", said$claims$note))
  )
}

for (name in names(cases)) {
  for (verb in names(verbs)) {
    for (counts in list(1, 2:6)) {
      line <- paste(name, verb, if (length(counts) == 1) "one" else "several")
      if (grepl(pattern, line) && (verb != "HC3" || startsWith(name, "linear"))) {
        set.seed(1)
        rates <- rowMeans(replicate(runs, one_run(cases[[name]], verbs[[verb]], counts)))
        cat(sprintf("%-32s", line), sprintf("%s %.2f ", names(rates), rates), "\n")
      }
    }
  }
}

# Real misfit must still be named.
x <- runif(400, 1, 5)
misfits <- list(
  `misfit t3 400` = function() lm(rt(400, 3) ~ x),
  `misfit t3 200` = function() lm(rt(200, 3) ~ x[1:200]),
  `misfit t2 150` = function() lm(rt(150, 2) ~ x[1:150]),
  `misfit uneven` = function() lm(x[1:100]^2 * rnorm(100) ~ x[1:100]),
  `misfit counts` = function() glm(rnbinom(100, 2, mu = x[1:100]) ~ x[1:100], poisson)
)
for (name in grep(pattern, names(misfits), value = TRUE)) {
  is_named <- function(fit, ...) length(summary(voi(fit, method = "laplace", ...))$misfit) > 0
  unsearched <- voi_control(limits = c(sets = 0))
  both <- function(fit) c(is_named(fit), is_named(fit, control = unsearched))
  rates <- rowMeans(replicate(runs, both(misfits[[name]]())))
  cat(sprintf("%-32s named %.2f, and %.2f with no search for mistakes\n", name, rates[1], rates[2]))
}
