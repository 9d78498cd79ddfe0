# Responses as they would be seen. `status` is 1 where a response is only known to be above its
# value and -1 where it is at or below. Otherwise it is 0, and a positive one of the `widths` says
# that it is known to lie within that much above its value.
#
# The result is a function of these rows' uncensored responses, a row per draw, that gives their
# values and then their statuses.
censoring_of <- function(values, status, widths = numeric(length(values))) {
  is_inspected_once <- all(status != 0)
  upper <- drawn_limits(values + widths, status == 1)
  lower <- drawn_limits(-values, status == -1)
  function(latent, rows) {
    by_draw <- function(values) array(rep(values[rows], each = nrow(latent)), dim(latent))
    own <- by_draw(values)
    if (is_inspected_once) {
      return(cbind(own, ifelse(latent > own, 1, -1)))
    }
    # A row known to an interval would have been known to another of the same width.
    width <- by_draw(widths)
    seen <- ifelse(width > 0, own + width * (ceiling((latent - own) / width) - 1), latent)
    above <- upper(length(latent))
    below <- -lower(length(latent))
    status <- ifelse(latent <= below, -1, ifelse(latent > above, 1, 0))
    cbind(ifelse(status == 0, seen, ifelse(status == 1, above, below)), status)
  }
}

# Limits are independent of the responses, and have the distribution that Kaplan and Meier's
# estimator gives with the roles of the two reversed.
drawn_limits <- function(reach, is_stopped) {
  limits <- sort(unique(reach[is_stopped]))
  stopped <- tabulate(match(reach[is_stopped], limits), length(limits))
  beyond <- length(reach) - findInterval(limits, sort(reach))
  chances <- 1 - cumprod(beyond / (beyond + stopped))
  function(count) c(limits, Inf)[findInterval(stats::runif(count), chances) + 1]
}
