"""From bytes to a table of text.

`files.open_table` is the entrance. It undoes compression and encoding with `unpacking`, and then hands the file to
`delimited` for CSV, to `records` for JSON, or to `binary` and `sheets` for workbooks and Parquet. `headers` finds the
table among a report's titles and footers.
"""
