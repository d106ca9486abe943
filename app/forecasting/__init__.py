"""From a filtered model to the numbers that are served."""
