"""Portfolios, and the ratings that are sent to them."""
