# Curves of equal RVSI on the VOI plot, each with a gap that holds its label.

# The RVSI of a shift of one standard error, where that is the same for every unit; or NULL.
rvsi_per_se <- function(x) {
  info <- result_info(x)
  if (!is.null(info$probabilities) || is.null(x[["shift"]])) {
    return(NULL)
  }
  if (length(info$target$components) > 1) {
    return(info$target$rvsi_per_se)
  }
  top <- largest(x$rvsi, 5)
  ratios <- x$rvsi[top] / x$shift[top]^2
  if (isTRUE(all(abs(ratios / ratios[1] - 1) < 0.1))) ratios[1]
}

# The `rvsi` of each contour, and its `text`.
contour_levels <- function(rvsi, axes, per_se) {
  sizes <- rvsi[which(rvsi > 0)]
  if (length(sizes) == 0) {
    return(data.frame(rvsi = numeric(), text = character()))
  }
  if (!is.null(per_se)) {
    sizes <- sqrt(sizes / per_se)
  }
  top <- max(sizes)
  levels <- if (axes$x$kind == "linear" && axes$y$kind == "linear") {
    setdiff(pretty(c(0, top), 4), 0)
  } else {
    ladder(min(stats::quantile(sizes, 0.2), top / 20), 2.5 * top, 7)
  }
  text <- trimws(formatC(levels, format = "g"))
  if (is.null(per_se)) {
    data.frame(rvsi = levels, text = text)
  } else {
    data.frame(rvsi = levels^2 * per_se, text = paste(text, "SE"))
  }
}

# Works in the panel's own square, from 0 to 1 each way.
rvsi_contours <- function(levels, points, axes, limits) {
  ends <- Map(function(axis, limits) axis$forward(limits), axes, limits)
  place <- function(values, side) {
    (axes[[side]]$forward(values) - ends[[side]][1]) / diff(ends[[side]])
  }
  along <- function(side) {
    values <- axes[[side]]$inverse(seq(ends[[side]][1], ends[[side]][2], length.out = 150))
    values[values > 0]
  }
  taken <- data.frame(
    x = place(points$pvsi, "x"),
    y = place(points$evoir, "y"),
    cost = ifelse(points$is_labelled, 30, 1)
  )
  taken <- taken[union(which(points$is_labelled), spread_sample(nrow(taken), 4000)), ]
  curves <- lapply(levels$rvsi, function(rvsi) {
    pvsi <- sort(c(along("x"), rvsi / along("y")))
    evoir <- rvsi / pvsi
    data.frame(pvsi, evoir, x = place(pvsi, "x"), y = place(evoir, "y"), cost = 0.3)
  })
  lines <- data.frame(pvsi = numeric(), evoir = numeric(), piece = character())
  labels <- data.frame(pvsi = numeric(), evoir = numeric(), text = character())
  for (level in rev(seq_along(curves))) {
    curve <- curves[[level]]
    others <- do.call(rbind, lapply(c(list(taken), curves[-level]), `[`, names(taken)))
    half_width <- 0.008 + 0.007 * nchar(levels$text[level])
    at <- label_position(curve$x, curve$y, half_width, place(1, "y"), others)
    if (!is.na(at)) {
      spot <- curve[at, ]
      is_drawn <- pmax(abs(curve$x - 0.5), abs(curve$y - 0.5)) < 0.501 &
        (abs(curve$x - spot$x) > half_width | abs(curve$y - spot$y) > 0.025)
      curve$piece <- paste(level, seq_along(is_drawn) > at)
      lines <- rbind(lines, curve[which(is_drawn), names(lines)])
      labels <- rbind(labels, data.frame(spot[c("pvsi", "evoir")], text = levels$text[level]))
      taken <- rbind(taken, data.frame(x = spot$x + -1:1 * half_width, y = spot$y, cost = 1e4))
    }
  }
  list(lines = lines[lines$piece %in% lines$piece[duplicated(lines$piece)], ], labels = labels)
}

# The emptiest spot on a curve, the higher the better; NA if every spot is off the panel or on
# another label. The dashed line is at height `dashed`.
label_position <- function(x, y, half_width, dashed, taken) {
  inside <- which(abs(x - 0.5) < 0.495 - half_width & abs(y - 0.5) < 0.465)
  crowding <- function(at) {
    sum(taken$cost[abs(taken$x - x[at]) < half_width + 0.01 & abs(taken$y - y[at]) < 0.05])
  }
  costs <- vapply(inside, crowding, 0) + 5 * (abs(y[inside] - dashed) < 0.03) - 0.5 * y[inside]
  inside[costs < 9e3][which.min(costs[costs < 9e3])][1]
}
