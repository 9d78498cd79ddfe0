# The description of a mixed model, from the parts that each package gives of its fit.
mixed_glm <- function(
  name,
  formula,
  family,
  frame,
  call,
  ...,
  terms,
  x,
  coefficients,
  y,
  weights,
  offset,
  random,
  contrasts,
  is_singular
) {
  data <- list(
    x = as_plain_matrix(x),
    y = as.double(y),
    weights = as.double(weights),
    offset = as.double(offset)
  )
  eta <- drop(data$x %*% coefficients[!is.na(coefficients)]) + data$offset
  singular <- "The fit is singular: a random effect has no variance or is perfectly correlated
    with another."
  glm <- new_glm(
    model_label(paste0(name, " (", family$name, ", ", family$link, ")"), formula),
    rownames(frame),
    weights = weights,
    random = random,
    concerns = singular[is_singular],
    coefficients = coefficients,
    family = family,
    eta = eta + random_predictor(random),
    y = data$y,
    prior_weights = data$weights,
    ...
  )
  with_design(glm, data, frame, call, terms, contrasts)
}

as_plain_matrix <- function(x) {
  array(as.double(as.matrix(x)), dim(x), dimnames(x))
}

# Adds what a GLM needs of a design that its package has already built.
with_design <- function(glm, data, frame, call, terms, contrasts) {
  design <- once(function() {
    known <- contrasts[intersect(names(contrasts), all.vars(terms))]
    stats::model.matrix(terms, frame, contrasts.arg = if (length(known) > 0) known)
  })
  glm$omitted <- attr(frame, "na.action")
  glm$origin <- list(call = call, terms = attr(frame, "terms"), frame = frame)
  glm$data <- function() data
  glm$new_rows <- new_rows_function(
    glm,
    terms,
    frame_levels(frame),
    attr(design(), "contrasts"),
    function() take_rows(design(), glm$active),
    take_rows(data$x, glm$active)
  )
  glm
}
