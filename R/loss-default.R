# The loss when none is given.
default_loss <- function(analysis) {
  loss_fit()
}
