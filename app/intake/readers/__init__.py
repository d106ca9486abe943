"""From a table to the typed rows of one kind of file.

`events`, `counts`, `ticks`, `exposures` and `default_rates` each declare their options and have one `read_` function.
`snapshots` serves events that come as a column per date or as whole snapshots, and `squares` reads tables with grades
on both axes, which `balances` tells from tables of amounts. `tapes` holds the parts of `exposures`.
`sniffing` tells events from counts, for commands that take either. `misdirected` says what a file of another kind
looks like.
"""
