"""What every layer uses: errors, limits, settings, logs and the base of all schemas."""
