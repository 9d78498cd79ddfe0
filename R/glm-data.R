# The rows of a GLM that count, as the kernel and the samplers take them.

active_data <- function(glm) {
  lapply(glm$data(), take_rows, glm$active)
}

# The terms, with only these of their rows.
take_term_rows <- function(terms, rows) {
  lapply(terms, function(term) {
    term[c("codes", "z")] <- lapply(term[c("codes", "z")], take_rows, rows)
    term
  })
}

# Weighted means of the predictors and of the response less its offset.
centring <- function(glm) {
  data <- active_data(glm)
  shares <- data$weights / sum(data$weights)
  list(x = drop(shares %*% data$x), y = sum(shares * (data$y - data$offset)))
}

# A linear glm's design and response, weighted and less the offset.
weighted_source <- function(glm) {
  data <- active_data(glm)
  y <- data$y - data$offset
  if (are_ones(data$weights)) {
    list(x = data$x, y = y)
  } else {
    list(x = data$x * sqrt(data$weights), y = y * sqrt(data$weights))
  }
}
