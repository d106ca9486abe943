"""Everything that is stored, and every query that reads or writes it.

`tables` declares the schema. What users send is kept append-only: rating events and counts in `ledger`, ticks in
`series`, model versions in `models`, and who changed what in `audit`. What can be rebuilt from those is kept beside
them for speed: obligors' histories and periods' tallies in `derived`, and the filters' states in `checkpoints`.

A function here takes the caller's connection and never commits, so the service decides what one transaction holds. Rows
come back as frozen dataclasses, or as polars frames where there are many. Writers to a portfolio take turns through
`portfolios.lock`. The subpackage `postgres` runs, reaches, migrates and backs up the server.
"""
