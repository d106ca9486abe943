"""Backtests, and supervisors' tests of a stored version or of figures in a request."""
