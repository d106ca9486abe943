"""Scenarios and losses."""
