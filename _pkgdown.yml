template:
  bootstrap: 5

reference:
  - title: Audit a claim
    contents: [voi_audit, voi_without, voi_pipeline]
  - title: Measure influence
    contents: [voi, voi_errors, voi_glossary]
  - title: Say what matters
    contents: [losses, loss_estimates, loss_variance, priors, bayes_model, voi_control, voi_limits]
  - title: Follow up
    contents: [voi_set, voi_shift, starts_with("voi_fragility"), voi_plan]
  - title: Read the results
    contents: [starts_with("print."), summary.voi, starts_with("autoplot."), tidy.voi]
  - title: Add a model class
    contents: [as_voi_study]

articles:
  - title: Using retrovoi
    navbar: ~
    contents: [retrovoi, units-and-losses, next-steps, panels, mixed-models, posterior]
  - title: Reference
    navbar: Reference
    contents: [models, methods, speed, paper, extending]
