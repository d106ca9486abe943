"""From a column of text to typed values."""
