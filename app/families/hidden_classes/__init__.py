"""A pool of which only the defaults are seen (Tardelli, 2015)."""
