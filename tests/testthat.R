library(testthat)
library(retrovoi)

results <- as.data.frame(test_check("retrovoi"))
cat(
  sum(results$passed),
  " passed, ",
  sum(results$failed),
  " failed, ",
  sum(results$skipped),
  " skipped\n",
  sep = ""
)
