"""From a table's text to typed values: `columns` finds the column that plays each role, and the others read it."""
