"""From a table laid out for the eye to one with a header and a record on each line.

`formats.files.open_table` applies each of these in turn. Every one leaves a plain table as it is, and says in a warning
what it did to any other.

- `headerless` names the columns of a table that begins with a record.
- `two_rows` joins a header that takes two lines.
- `groups` turns sub-headings into a column, and fills a value down from the first row of its group.
- `blocks` stacks columns that repeat for each period or grade.
- `totals` removes subtotals.
- `split_dates` joins a year with the quarter, month or day beside it.
"""
