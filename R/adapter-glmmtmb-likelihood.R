# glmmTMB beyond the standard families.
glmmtmb_likelihood_study <- function(model, control) {
  glmmtmb_refit_study(model)
}
