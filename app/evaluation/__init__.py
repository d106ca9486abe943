"""How good forecasts are.

`walk_forward.py` makes forecasts as they would have been made at the time. `scores.py` holds them against what
happened, `scoreboard.py` compares models by those scores, and `supervisory.py` has the supervisors' tests.
"""
