"""Compiled kernels that know nothing of credit."""
