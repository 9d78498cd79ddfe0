template:
  bootstrap: 5

reference:
  - title: Measure influence
    contents: [voi, voi_glossary]
  - title: Say what matters
    contents: [losses, priors, bayes_model, voi_control]
  - title: Follow up
    contents: [voi_set, voi_shift, voi_plan]
  - title: Read the results
    contents: [print.voi, summary.voi, autoplot.voi, autoplot.voi_set, tidy.voi]

articles:
  - title: Using retrovoi
    navbar: ~
    contents: [retrovoi, units-and-losses, mixed-models, posterior, next-steps]
  - title: Reference
    navbar: Reference
    contents: [methods, speed]
