"""What served forecasts mean for a book of loans.

`provisions.py` stages each loan and gives its expected credit loss. `distribution.py` simulates the whole book's
defaults and losses, with the kernel in `book.py`. Neither reads a file or the database.
"""
