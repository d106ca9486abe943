"""From a table to the rows of one kind of file."""
