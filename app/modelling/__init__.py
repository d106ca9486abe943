"""What every model is, and the filter and calibration that run any of them."""
