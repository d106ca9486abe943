"""The vocabulary of ratings, and the way from rating events to what a model observes.

A `Scale` orders the grades, with default last, and a `Period` cuts the calendar into numbered steps. `counting` turns
obligors' events into a tally of changes for each period. A `History` turns tallies, from memory or from the database,
into `Observations`: cohort counts, moves and time at risk. A `Feed` adds the index and the covariates that a model
follows, from `series` and `covariates`, as far as `publication` has made them known.

The rest needs no model of the cycle: `empirical` estimates matrices with intervals, `ttc_prior` and `smoothing` give
through-the-cycle rates, `matrices` and `generators` check and convert them, `cohorts` follows obligors for years, and
`simulation` draws histories. In array shapes, R is the number of grades and T the number of periods.
"""
