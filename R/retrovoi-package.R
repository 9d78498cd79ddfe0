#' @keywords internal
#' @useDynLib retrovoi, .registration = TRUE
#' @importFrom rlang %||% .data
#' @importFrom stats gaussian
"_PACKAGE"
