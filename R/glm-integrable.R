# What numerical integration needs of a GLM or a mixed model, or NULL if it is out of reach.
glm_integrable <- function(glm) {
  NULL
}
