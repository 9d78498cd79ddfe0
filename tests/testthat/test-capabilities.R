# Each kind of model does what its row of the manual's table says, and refuses the rest.
examples <- source(system.file("models.R", package = "retrovoi"), local = TRUE)$value

advised_methods <- function(text) {
  found <- unlist(regmatches(text, gregexpr("method\\s+=\\s+\"\\w+\"", text)))
  unique(gsub("^[^\"]*\"|\"$", "", found))
}

for (name in names(examples)) {
  test_that(paste(name, "does what the table says"), {
    skip_on_cran()
    example <- examples[[name]]
    skip_if_not_installed(example$package)
    set.seed(1)
    study <- quietly(as_voi_study(example$fit()))
    works <- retrovoi:::what_works(study)
    is_drawn <- is.null(study$refit)
    control <- voi_control(refits = if (is_drawn) 0)
    run <- function(verb, ...) quietly(verb(study, ..., control = control))
    expect_iff <- function(is_declared, code) {
      if (is_declared) {
        expect_s3_class(code, "data.frame")
      } else {
        expect_error(code, class = "retrovoi_error_unsupported")
      }
    }

    for (by in list(NULL, example$by)) {
      result <- run(voi, by = by)
      expect_gt(mean(is.finite(result$rvsi) & is.finite(result$shift)), 0.7)
      expect_equal(any(result$pvsi > 0, na.rm = TRUE), works[["pvsi"]])
      expect_output(print(summary(result)), "standard\\s+error")
    }
    expect_s3_class(ggplot2::ggplot_build(autoplot(result))$plot, "ggplot")
    top <- which.max(result$rvsi)
    moved <- run(voi_shift, result$unit[top], by = example$by)
    expect_close(max(abs(moved$se_shift)), abs(result$shift[top]), 0.1)
    expect_close(run(voi_set, 1, by = example$by)$rvsi, result$rvsi[top], 0.15)

    term <- as.character(result$component[top])
    expect_iff(works[["vcov"]], run(voi, by = example$by, vcov = "HC1"))
    share <- 1.01 / nrow(result)
    expect_iff(
      works[["fragility"]],
      quietly(voi_fragility(study, term, by = example$by, max_share = share))
    )
    expect_iff(works[["prediction"]], run(voi, by = example$by, loss = loss_prediction()))
    new <- retrovoi:::locate_rows(study)$data
    new <- if (is.data.frame(new)) as.data.frame(new)[1:2, ] else mtcars
    expect_iff(works[["plan"]], run(voi_plan, new))

    # No note and no refusal advises a method that this model would refuse in turn.
    analysis <- retrovoi:::prepare(study, list(), example$by, NULL, NULL, "auto", control)
    advice <- retrovoi:::word_notes(names(retrovoi:::note_table()), analysis)
    open <- retrovoi:::open_methods(study)
    for (method in setdiff(retrovoi:::method_names(), open)) {
      refusal <- expect_error(run(voi, method = method), class = "retrovoi_error_unsupported")
      advice <- c(advice, conditionMessage(refusal))
    }
    expect_equal(setdiff(advised_methods(advice), c("auto", open)), character())
  })
}
