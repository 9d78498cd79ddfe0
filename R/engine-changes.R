# The engine for a model that works out for itself what deleting a unit does. Its `changes` holds:
#   is_exact   whether that is exact, and so is the method "exact" and not "laplace"
#   measure(units, target, control)  for `units` as the core takes them: `sets` of active rows, or
#              each row's `codes` and their `count`, or only a `count` of single rows. The `target`
#              has `contrasts`, whose product with a change has the loss as its squared length, and
#              under a hypothesis the `cuts` on its one row. It returns, for each unit:
#                change    a row of the coefficients with the unit less those without; NA where a
#                          coefficient is lost with the unit
#                pvsi      the squared length to be expected given the rest; NULL if unknown
#                p_value   the chance of a squared length as large; NULL for a Gaussian one
#                note      optionally, codes or sentences
#                columns   optionally, finished rvsi, pvsi, evoir, p_value and probability_without,
#                          which are then used as they are
# and optionally:
#   iterate(rows, control), remark   as in `linearisation()`
#   metric     the root of `loss_fit()`'s Q, if that is not the inverse of `vcov()`
