# Adjustments for multiplicity under which a two-sided test depends on no other test of its family.
# Each has the `p_value` of a t statistic, and the `critical` statistic of a level.

unadjusted_remark <- "Tests are not adjusted for multiplicity, so they are not those that the
  object prints."

tukey_adjustment <- function(means) {
  force(means)
  list(
    p_value = function(t, df) stats::ptukey(sqrt(2) * abs(t), means, df, lower.tail = FALSE),
    critical = function(alpha, df) stats::qtukey(1 - alpha, means, df) / sqrt(2)
  )
}

# From the family's level as a function of each test's, and its inverse.
level_adjustment <- function(of_family, of_test) {
  list(
    p_value = function(t, df) pmin(of_family(2 * stats::pt(-abs(t), df)), 1),
    critical = function(alpha, df) -stats::qt(of_test(alpha) / 2, df)
  )
}

# The one that gives emmeans's own p-values, or an empty list. It may use Sidak's for Tukey's.
emmeans_adjustment <- function(x) {
  table <- quietly(summary(x, infer = c(FALSE, TRUE), type = "link"))
  count <- nrow(table) / max(nrow(unique(as.data.frame(x@grid)[x@misc$by.vars])), 1)
  table <- as.list(table)
  known <- which(!is.na(table$p.value))
  candidates <- list(
    tukey = tukey_adjustment(x@misc$famSize),
    bonferroni = level_adjustment(\(p) count * p, \(p) p / count),
    sidak = level_adjustment(\(p) -expm1(count * log1p(-p)), \(p) -expm1(log1p(-p) / count))
  )
  agrees <- function(adjustment) {
    ours <- quietly(adjustment$p_value(table$t.ratio %||% table$z.ratio, table$df))
    isTRUE(all(abs(ours - table$p.value)[known] <= 1e-14 + 1e-6 * table$p.value[known]))
  }
  named <- names(candidates)[startsWith(names(candidates), tolower(x@misc$adjust))]
  Find(agrees, candidates[c(named, "sidak"[length(named) > 0])]) %||% list()
}

with_adjusted_test <- function(claim) {
  adjustment <- if (!is.null(claim$adjustment)) claim$adjustment()
  if (length(adjustment) == 0) {
    return(claim)
  }
  claim$remark <- setdiff(claim$remark, squish(unadjusted_remark))
  claim$own_test <- function(found, study, claim, alpha) {
    df <- unique(found$df)
    widening <- quietly(adjustment$critical(alpha, df) / stats::qt(1 - alpha / 2, df))
    half <- (found$conf_high - found$estimate) * widening[match(found$df, df)]
    found$p_value <- quietly(adjustment$p_value(found$statistic, found$df))
    replace(found, c("conf_low", "conf_high"), list(found$estimate - half, found$estimate + half))
  }
  claim
}
