"""Provisions and loss distributions."""
