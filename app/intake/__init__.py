"""From the bytes of a user's file to typed rows, or to errors with line numbers.

Reading has two stages. First `formats` turns any file into a `Table`, in which every cell is still text, and `shapes`
makes each of its rows a whole record. Then one of the `readers` turns that table into the rows of events, counts, ticks
or exposures, using `cells` to find the columns and to read their dates, numbers and grades. `histories` accounts for
the further columns of events. `options` declares what the user may say about a file, and the `Reading` that tells them
how it was read. Each stage first charges the memory that it will need to the file's `Cost`.

Nothing is guessed cell by cell: a format of dates or a decimal mark is decided over a whole column, and a file that
allows two readings is refused with the option that settles it. Bad rows are collected in `Faults`, so that one refusal
lists them all.
"""
