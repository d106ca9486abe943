"""From bytes to a table of text.

`files.open_table` is the entrance. It undoes compression with `unpacking`. Text goes through `encodings` to `delimited`
for CSV or to `records` for JSON. Workbooks, Parquet and the files of `statistical` programs go to `binary` and
`sheets`. `headers` finds the table among a report's titles and footers.
"""
