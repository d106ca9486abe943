"""What every model is, and the filter and the calibration that run any of them.

A family (`family.py`) is a kind of model: it says how to fit parameters, how one period of data moves the hidden
state, and what a state expects of the future. Anything more is optional, and listed in `capabilities.py`.

The filter (`filtering.py`) is a loop over a family's one step. Daily updates, replays, past states and fits all use
that loop, so they cannot disagree. The families themselves are in `app.families`.
"""
