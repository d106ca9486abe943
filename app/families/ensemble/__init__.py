"""Pools of other families' forecasts."""
