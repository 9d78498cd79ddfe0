# A GLM's scores and bread, for robust errors.
glm_scores <- function(glm) {
  NULL
}
