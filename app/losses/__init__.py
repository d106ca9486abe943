"""What served forecasts mean for a book of loans.

`provisions.py` gives each loan's expected credit loss, from what it will owe (`schedules.py`) and its stage
(`staging.py`). `projection.py` carries a book forward, with the PDs of later dates from `forward.py`.
`distribution.py` simulates the whole book's defaults and losses, with the kernel in `book.py`. None of them reads a
file or the database.
"""
