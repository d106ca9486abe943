"""A model's state and forecasts."""
