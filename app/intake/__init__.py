"""Bytes to typed rows, or to errors with line numbers."""
