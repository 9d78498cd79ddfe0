# Claims by name: a coefficient, or all the coefficients of a model term.

claim_of_name <- function(name, study) {
  known <- names(study$coefficients)
  spellings <- c(name, if (!is.null(study$standard_name)) study$standard_name(name))
  members <- if (!any(spellings %in% c(known, gsub("`", "", known)))) term_members(name, study)
  contrasts <- selection(members %||% name, study, study$coefficients)
  new_claim(if (length(members) == 1) members else name, new_target(contrasts))
}

loss_of_term <- function(term, study) {
  if (is_estimates(term)) {
    return(`$<-`(loss_estimates(term), "estimates", term))
  }
  members <- function(claim) rownames(claim$target$contrasts)
  is_named <- !is.null(study$coefficients)
  loss_coef(if (is_named) unique(unlist(lapply(new_claims(study, term), members))) else term)
}

# The estimated coefficients of the term with this name, or NULL if there is no such term.
term_members <- function(name, study) {
  plain <- function(variables) gsub("`", "", variables)
  wanted <- attempt(rownames(attr(stats::terms(stats::reformulate(name)), "factors"))) %||% name
  terms <- model_terms(study)
  term <- Find(function(term) setequal(plain(term$variables), plain(wanted)), terms)
  if (length(term$members) > 0 && !grepl("[+*]", gsub("\\(.*\\)", "", name))) term$members
}

# For each term of the formula, by its label: its `variables`, its estimated coefficients
# (`members`), and whether it `has_many_levels`. Few classes keep their design's `assign`, and
# nearly all name a coefficient after its variables, so it goes to the term that explains the most
# of its name.
model_terms <- function(study) {
  fit <- if (!is.null(study$fit)) study$fit()
  terms <- study$origin$terms %||%
    attempt(stats::terms(fit)) %||%
    attempt(stats::terms(stats::formula(fit))) %||%
    attr(study$origin$frame, "terms")
  factors <- attr(terms, "factors")
  if (length(factors) == 0) {
    return(list())
  }
  column <- function(variable) {
    name <- gsub("^`|`$", "", variable)
    study$origin$frame[[name]] %||% take_rows(study$origin$data[[name]], study$origin$positions)
  }
  columns <- sapply(rownames(factors), column, simplify = FALSE)
  is_number <- vapply(columns, function(values) is.numeric(values) && NCOL(values) == 1, NA)
  patterns <- paste0("\\Q", rownames(factors), "\\E", ifelse(is_number, "", ".*"))
  names <- names(estimated(study))
  owner_under <- function(prefix) {
    explained <- function(term) {
      is_in <- factors[, term] > 0
      pattern <- paste0("^", prefix, paste(patterns[is_in], collapse = ":"), "$")
      grepl(pattern, names, perl = TRUE) * sum(1 + nchar(rownames(factors)[is_in]))
    }
    lengths <- matrix(vapply(colnames(factors), explained, numeric(length(names))), length(names))
    replace(max.col(lengths, "first"), rowSums(lengths) == 0, NA)
  }
  owner <- owner_under("")
  # A model of several equations puts the equation's name first.
  prefixed <- owner_under(".+[:~_]")
  is_open <- is.na(owner) & !prefixed %in% owner
  owner[is_open] <- prefixed[is_open]
  has_many <- function(variable) {
    values <- columns[[variable]]
    if (is.null(values)) {
      sum(colnames(factors)[owner] == variable, na.rm = TRUE) >= most_reported_levels
    } else {
      !is.numeric(values) && length(unique(values)) > most_reported_levels
    }
  }
  is_wide <- vapply(rownames(factors), has_many, NA)
  describe <- function(term) {
    is_in <- factors[, term] > 0
    list(
      variables = rownames(factors)[is_in],
      members = names[which(owner == term)],
      has_many_levels = any(is_wide[is_in])
    )
  }
  stats::setNames(lapply(seq_len(ncol(factors)), describe), colnames(factors))
}

# The dummies of a factor with more levels than this are taken to be controls.
most_reported_levels <- 10

# The names of the coefficients that people report. If there are none, the terms stand in, and
# then the intercept.
default_terms <- function(study) {
  names <- study$shown %||% names(estimated(study))
  terms <- Filter(function(term) length(term$members) > 0, model_terms(study))
  members <- function(terms) unlist(lapply(terms, `[[`, "members"))
  is_constant <- is_intercept(names)
  # Thresholds, and parameters of scale.
  is_auxiliary <- grepl("\\||>=|^Log\\((scale|theta)|^\\(phi\\)$", names) &
    !names %in% members(terms)
  # rms marks the further columns of a spline with primes.
  is_basis <- grepl("(^|[:~_])(ns|bs|ps|rcs|s|te|ti|t2)\\(|'$", names) |
    paste0(names, "'") %in% names
  is_control <- names %in% members(Filter(function(term) term$has_many_levels, terms))
  reported <- names[!(is_constant | is_auxiliary | is_basis | is_control)]
  Find(length, list(reported, names(terms), names[is_constant], names))
}

is_intercept <- function(names) {
  grepl("\\(Intercept\\)$|^(Intercept|intrcpt)$", names)
}
