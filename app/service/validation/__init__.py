"""Backtests and supervisors' tests."""
