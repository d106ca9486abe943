"""Indices and covariates."""
