"""Use cases. Each runs in one transaction."""
