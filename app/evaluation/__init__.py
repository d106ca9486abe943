"""How good forecasts are.

`walk_forward.py` makes forecasts as they would have been made at the time. `scores.py` holds them against what
happened, and `scoreboard.py` compares models by those scores. `static_pools.py` scores the PDs of the years further
ahead. `supervisory.py`, `discrimination.py` and `population.py` have the supervisors' tests.
"""
