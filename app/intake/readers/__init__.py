"""From a table to the typed rows of one kind of file.

`events`, `counts`, `ticks`, `exposures` and `default_rates` each declare their options and have one `read_` function.
`snapshots` serves events that come as a column per date or as whole snapshots, and `squares` reads tables with grades
on both axes. `sniffing` tells events from counts, for commands that take either.
"""
