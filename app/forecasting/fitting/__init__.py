"""Fit a whole version: the family's parameters, and then what holds its PDs against what happened.

`version.py` is the one way in. It adds each grade's evidence, and fits hazard factors to the portfolio's cohorts
(`hazard_factors.py`) or to a published table (`tables.py`). `realised.py` sets served PDs beside realised default
rates, for a calibration's warning and for backtests.
"""
