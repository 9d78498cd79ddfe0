# What the Monte Carlo methods find for some units, as columns:
#   rvsi to evoir_se, is_blind  the core's estimate
#   means        a list: the decision's tracked quantities without each unit, or NULL
#   pareto_k, is_reliable       about the weights that delete it, or else about its refit
#   note, refit
new_outcomes <- function(count, estimate = NULL, ...) {
  unknown <- c(estimate_names, "is_blind", "pareto_k")
  columns <- c(
    stats::setNames(as.list(rep(NA_real_, length(unknown))), unknown),
    list(means = list(NULL), is_reliable = TRUE, note = NA_character_, refit = FALSE)
  )
  given <- c(estimate, list(...))
  columns[names(given)] <- given
  lapply(columns, rep_len, count)
}

estimate_names <- c("rvsi", "pvsi", "evoir", "p_value", "rvsi_se", "pvsi_se", "evoir_se")

bind_outcomes <- function(parts) {
  columns <- new_outcomes(0)
  join <- function(none, name) do.call(c, c(list(none), lapply(parts, `[[`, name)))
  Map(join, columns, names(columns))
}

# From the core's flags for weighing the simulated responses.
simulation_note <- function(valuation) {
  code <- ifelse(valuation$used_regression == 1, "Regressed", "SimulationWeights")
  as.character(ifelse(valuation$is_reliable == 0, code, NA))
}

# A larger relative error leaves PVSI's 95% interval spanning a factor of three.
most_relative_error <- 0.25

outcome_columns <- function(outcomes, decision) {
  finite <- function(values) replace(values, !is.finite(values), NA)
  columns <- lapply(outcomes[estimate_names], finite)
  # See `whitening_noise()`.
  kept <- 1 - (decision$metric_noise %||% 0)
  scaled <- c("rvsi", "pvsi", "rvsi_se", "pvsi_se")
  columns[scaled] <- lapply(columns[scaled], `*`, ifelse(outcomes$refit, kept, 1 / kept))
  note <- outcomes$note
  note <- add_note(note, which(is.infinite(outcomes$rvsi)), "Unbounded")
  note <- add_note(note, which(outcomes$is_blind == 1), "Blind")
  note <- add_note(note, which(columns$pvsi == 0), "NoGain")
  is_noisy <- columns$pvsi > 0 & columns$pvsi_se > most_relative_error * columns$pvsi
  note <- add_note(note, which(is_noisy), "Noisy")
  note <- add_note(note, seq_along(note), decision$note)
  c(columns, list(note = note), outcomes[c("pareto_k", "refit")])
}

warn_unreliable <- function(outcomes, note, labels) {
  is_biased <- has_note(note, c("Blind", "Regressed", "SimulationWeights", "HeavyWeights"))
  labels <- labels[is_biased | !outcomes$is_reliable]
  if (length(labels) > 0) {
    caution(c(
      "Values are unreliable or missing for {length(labels)} unit{?s}: {enumerate(labels)}.",
      i = "See the {.field note} column, and {.code help(\"voi_glossary\")}."
    ))
  }
}
