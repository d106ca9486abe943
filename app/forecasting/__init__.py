"""From a filtered model to the numbers that are served.

`served.py` is the one way there. A `ServedForecast` takes the family's own forecast, applies the version's hazard
factors (`hazards.py`), puts the grades in order (`ordering.py`) and applies the bank's PD policy (`pd_policy.py`).
Every route, scenario, loss, report and backtest reads its numbers from one. `fitting` fits those factors. `scenarios`
forces it, with `dated` for macro paths, `bad_year` for one year in N, and `sharing` for ensembles. The other files
present the numbers: by horizon, against the cycle's average, and period by period.
"""
