# Finding the data that a model was fitted to, and checking that it has not changed.
#
# An origin holds the fit's `call` and `terms`, its `frame` if it kept one, and otherwise a
# function `agrees(frame)` that recognises it. `kept_data` serves if the call's data is out of
# reach. An origin with no `terms` gives its `data`, `positions` and `env` outright.

data_changed <- function() {
  fail(
    "The data have changed since the model was fitted, or their name now means other data, as
     after fitting inside a function.",
    "Refit the model, or give {.arg by} as a vector with one value per row of the model frame."
  )
}

# Sorted data have the fit's likelihood still, but not its values row by row.
check_row_order <- function(ours, fitted) {
  are_same <- function(ours, theirs) is_near(ours, theirs, 1e-6, abs(theirs) + stats::sd(theirs))
  if (!are_same(c(ours), c(fitted)) && are_same(sort(c(ours)), sort(c(fitted)))) {
    data_changed()
  }
}

# The data, each frame row's position in it, its size, and the frame as it evaluates now.
locate_rows <- function(study) {
  origin <- study$origin
  if (is.null(origin$terms)) {
    size <- nrow(origin$data)
    return(list(data = origin$data, positions = origin$positions, size = size, env = origin$env))
  }
  terms <- origin$terms
  attr(terms, "predvars") <- NULL
  env <- environment(terms) %||% globalenv()
  out_of_reach <- function(cause) {
    fail(
      "The data that the model was fitted to cannot be found: {conditionMessage(cause)}",
      "Refit the model with its data in reach, or give {.arg by} as a vector with one value per
       row of the model frame."
    )
  }
  tryCatch(
    {
      data <- tryCatch(eval(origin$call$data, env), error = function(cause) {
        origin$kept_data %||% stop(cause)
      })
      if (is.function(data)) {
        data <- origin$kept_data %||% stop("`", deparse1(origin$call$data), "` is out of reach.")
      }
      if (!is.null(data) && !is.list(data) && !is.environment(data)) {
        data <- as.data.frame(data)
      }
      extras <- as.list(origin$call)[intersect(c("weights", "offset"), names(origin$call))]
      whole <- eval(
        as.call(c(
          stats::model.frame,
          terms,
          list(data = data, na.action = stats::na.pass),
          extras
        )),
        env
      )
      chosen <- eval(origin$call$subset, data, env)
    },
    error = out_of_reach
  )
  positions <- seq_len(nrow(whole))
  if (!is.null(chosen)) {
    positions <- if (is.character(chosen)) match(chosen, rownames(whole)) else positions[chosen]
  }
  if (length(study$omitted) > 0) {
    positions <- positions[-study$omitted]
  }
  agrees <- origin$agrees %||% function(frame) frames_agree(frame, origin$frame)
  at <- function(positions) {
    is_all <- identical(positions, seq_len(nrow(whole)))
    frame <- if (is_all) whole else whole[positions, , drop = FALSE]
    if (nrow(frame) == length(study$rows) && isTRUE(agrees(frame))) {
      list(data = data, positions = positions, size = nrow(whole), frame = frame, env = env)
    }
  }
  # After a random subset, or sorting, the rows' names may still say which they were.
  by_name <- function() {
    positions <- match(study$rows, rownames(whole))
    if (!anyNA(positions)) at(positions)
  }
  at(positions) %||% by_name() %||% data_changed()
}

frames_agree <- function(current, fitted) {
  agree <- function(now, then) {
    if (identical(now, then, num.eq = FALSE, single.NA = FALSE)) {
      return(TRUE)
    }
    if (!is.numeric(now) || !is.numeric(then)) {
      return(identical(as.character(now), as.character(then)))
    }
    is_near(as.double(unclass(now)), as.double(unclass(then)), 1e-12)
  }
  shared <- intersect(names(current), names(fitted))
  all(mapply(agree, current[shared], fitted[shared]))
}

model_frame <- function(study) {
  study$origin$frame %||% locate_rows(study)$frame
}
