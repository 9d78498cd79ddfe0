test_that("a seed gives the same result under any plan and thread count", {
  # The callback needs a global variable, which a worker must be sent.
  rlang::local_bindings(shared_model = black_box(mpg ~ wt, mtcars), .env = globalenv())
  sample <- rlang::set_env(
    function(data, draws) shared_model$callbacks$sample(data, draws),
    globalenv()
  )
  model <- with_callback(shared_model, sample = sample)
  run <- function(threads) {
    set.seed(1)
    control <- quick(threads = threads)
    list(
      voi(model, by = ~carb, method = "regression", control = control),
      quietly(voi(glm(am ~ wt, binomial, mtcars), by = ~cyl, control = control)),
      runif(1)
    )
  }
  expected <- run(1)
  expect_false(anyNA(expected[[1]]$pvsi))
  expect_identical(run(2), expected)
  previous <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(previous))
  expect_identical(run(2), expected)
})

test_that("long work in Rust stops on an interrupt, and R carries on", {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("callr")
  process <- callr::r_bg(function() {
    fit <- glm(am ~ wt, binomial, mtcars[rep(1:32, 500), ])
    control <- retrovoi::voi_control(draws = 1e6)
    cat("started\n")
    outcome <- tryCatch(
      retrovoi::voi(fit, method = "reweight", control = control),
      interrupt = function(cause) "interrupted"
    )
    list(outcome, nrow(retrovoi::voi(lm(mpg ~ wt, mtcars))))
  })
  withr::defer(process$kill())
  # Any other output also ends a poll, and a signal sent while R is starting is lost.
  while (process$is_alive() && !"started" %in% process$read_output_lines()) {
    process$poll_io(1000)
  }
  Sys.sleep(2)
  process$interrupt()
  process$wait(30000)
  expect_identical(process$get_result(), list("interrupted", 32L))
})

test_that("long work reports its progress", {
  withr::local_options(cli.progress_show_after = 0)
  expect_message(
    in_chunks(1:3, function(chunk) Sys.sleep(0.25), "Refitting", voi_control()),
    "Refitting"
  )
})
