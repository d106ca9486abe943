"""Scales, periods, counting and empirical estimators."""
