"""From a filtered model to the numbers that are served.

`served.py` is the one way there. A `ServedForecast` takes the family's own forecast and applies the bank's PD policy
(`pd_policy.py`), and every route, scenario, loss, report and backtest reads its numbers from one. The other files
present those numbers: by horizon, under scenarios, against the cycle's average, and period by period.
"""
