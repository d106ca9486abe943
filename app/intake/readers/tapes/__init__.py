"""The parts of reading a loan tape, which `exposures` puts together.

`roles` finds the column for each role, from the lists in `names`, and a `Tape` holds their cells. `figures` reads the
numbers in their units. `distress` reads the stage, the arrears and default, with `states` for the wording of one cell.
`dates` turns dates into years from the forecast's start. `others` judges the columns that are left, and `repeats`
refuses a tape that is more than one book at one date.
"""
