"""Model versions, their calibration and their stored states."""
