# Redraws the figures of Parsons and Bao's Eswatini analysis.
# Usage: Rscript tools/eswatini.R DATA.csv [OUTPUT_FOLDER]
# The data need the columns clinic, region, year, tested and positive.
library(retrovoi)
library(ggplot2)
arguments <- commandArgs(TRUE)
if (length(arguments) == 0 || !file.exists(arguments[1])) {
  stop("Give the path of the data: Rscript tools/eswatini.R DATA.csv [OUTPUT_FOLDER]")
}
folder <- if (length(arguments) > 1) arguments[2] else "."
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
save_plot <- function(name, plot, width = 6.5, height = 4.5) {
  ggsave(
    file.path(folder, paste0("eswatini-", name, ".png")),
    plot,
    width = width,
    height = height,
    dpi = 150
  )
}

set.seed(1)
d <- read.csv(arguments[1])
fit <- lme4::glmer(
  cbind(positive, tested - positive) ~ region + splines::bs(year, df = 3) + (1 | clinic),
  d,
  binomial
)
grid <- expand.grid(region = unique(d$region), year = unique(d$year))
prior <- prior_normal(sd = 10, variance = c(0.1, 0.1))

for (scale in c("link", "response")) {
  result <- voi(fit, by = ~clinic, loss = loss_prediction(grid, scale), prior = prior)
  print(result, n = Inf)
  surprising <- result$unit[order(-result$evoir)[1:3]]
  save_plot(paste0("voi-", scale), autoplot(result, label = surprising, colour = ~region, data = d))
}

# The "with" side of a shift is the posterior given all the data.
years <- expand.grid(region = unique(d$region), year = seq(min(d$year), max(d$year), 0.25))
curves <- voi_shift(fit, surprising[1], by = ~clinic, loss = loss_prediction(years), prior = prior)
curves <- cbind(years, as.data.frame(curves))
d$kind <- ifelse(d$clinic %in% surprising, "Three highest EVOIR", "Other clinics")
save_plot(
  "curves",
  ggplot(curves, aes(year)) +
    geom_ribbon(aes(ymin = lower_with, ymax = upper_with), fill = "#0072B2", alpha = 0.15) +
    geom_line(aes(y = positive / tested, group = clinic, linetype = kind), d, colour = "grey45") +
    geom_line(aes(y = mean_with), colour = "#0072B2", linewidth = 1) +
    facet_wrap(~region) +
    labs(
      x = NULL,
      y = "HIV prevalence",
      linetype = NULL,
      caption = "Blue: posterior mean and 95% interval."
    ) +
    theme_bw() +
    theme(legend.position = "top", panel.spacing.x = unit(1.2, "lines")),
  height = 5.5
)

# Nearest neighbours against nested sampling, for data simulated in place of one clinic's. This
# looks inside the methods, so it uses the package's internals.
internal <- asNamespace("retrovoi")
rows <- which(d$clinic == surprising[1])
sampler <- function(draws) {
  analysis <- internal$prepare(fit, list(), ~clinic, NULL, prior, "nested", voi_control(draws))
  internal$as_posterior(analysis)
}
design <- internal$describe(fit)$new_rows(grid)$x
prevalence <- function(draws) plogis(tcrossprod(draws$theta, design))
outer_sampler <- sampler(1e5)
rest <- outer_sampler$refitter()(rows)
simulated <- outer_sampler$simulate(rest, rows, seed = 1)
before <- prevalence(rest)
refit <- sampler(8000)$refitter()
compare <- function(draw) {
  distances <- colSums(((t(simulated) - simulated[draw, ]) / apply(simulated, 2, sd))^2)
  means <- cbind(
    nested = colMeans(prevalence(refit(rows, simulated[draw, ]))),
    neighbours = colMeans(before[order(distances)[1:1000], ])
  )
  rbind(
    data.frame(panel = "Expected prevalence", means),
    data.frame(panel = "RVSI", t(colSums((means - colMeans(before))^2)))
  )
}
save_plot(
  "neighbours",
  ggplot(do.call(rbind, lapply(sample(nrow(simulated), 60), compare)), aes(nested, neighbours)) +
    geom_abline(colour = "grey55") +
    geom_point(colour = "#0072B2", size = 0.8) +
    facet_wrap(~panel, scales = "free") +
    labs(
      x = "Nested sampling",
      y = "1,000 nearest neighbours",
      caption = paste("Data simulated in place of", surprising[1])
    ) +
    theme_bw(),
  width = 7.5,
  height = 4
)
