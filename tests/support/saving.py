"""Save one table in the many ways that people and programs do."""

import csv
import gzip
import io
import json
import zipfile
from datetime import date, datetime

import polars as pl
import xlsxwriter
from hypothesis import strategies as st

DATES = {
    "iso": date.isoformat,
    "words": lambda day: day.strftime("%b %d %Y"),
    "long words": lambda day: day.strftime("%A, %d %B %Y"),
    "compact": lambda day: day.strftime("%Y%m%d"),
    "slashes": lambda day: f"{day.year}/{day.month}/{day.day}",
    "japanese": lambda day: f"{day.year}年{day.month}月{day.day}日",
    "day first": lambda day: day.strftime("%d.%m.%Y"),
    "month first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "excel": lambda day: day.strftime("%d-%b-%y"),
    "serial": lambda day: str((day - date(1899, 12, 30)).days),
    "unix": lambda day: str((day - date(1970, 1, 1)).days * 86_400_000),
    "timestamp": lambda day: f"{day}T00:00:00",
}
NUMBERS = {
    "plain": repr,
    "comma": lambda value: repr(value).replace(".", ","),
    "thousands": "{:,}".format,
    "german": lambda value: f"{value:,}".translate(str.maketrans(",.", ".,")),
    "french": lambda value: f"{value:,}".translate(str.maketrans(",.", "\xa0,")),
    "exponent": "{:.12e}".format,
}


def as_text(header, rows, separator=",", end="\n", quoting=csv.QUOTE_MINIMAL, above=(), below=(), noise=False):
    lines = [*above, header, *rows, *below]
    if noise:
        lines[len(above) + 2 : len(above) + 2] = [[], [""] * len(header), header]
        lines = [[f" {cell} " if cell else cell for cell in line] for line in lines]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(lines)
    return text.getvalue()


def as_workbook(sheets):
    """Rows by the name of their sheet. A tuple is a formula and its result."""
    data = io.BytesIO()
    options = {"default_date_format": "dd/mm/yyyy", "strings_to_formulas": False}
    with xlsxwriter.Workbook(data, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.add_write_handler(tuple, _formula)
            for n, row in enumerate(rows):
                sheet.write_row(n, 0, row)
    return data.getvalue()


def _formula(sheet, row, column, cell, *_):
    return sheet.write_formula(row, column, cell[0], value=cell[1])


def as_parquet(header, rows):
    data = io.BytesIO()
    pl.DataFrame(rows, schema=header, orient="row").write_parquet(data)
    return data.getvalue()


def zipped(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table", data)
    return packed.getvalue()


@st.composite
def saved(draw, header, rows, containers=("csv", "json", "jsonl")):
    """`header` has a list of names for each column; `rows` hold text, dates and numbers."""
    order = draw(st.permutations(range(len(header) + 1)))
    case = draw(st.sampled_from([str, str.upper, str.title]))
    names = [*(case(draw(st.sampled_from(choices))) for choices in header), "Remark"]
    names, rows = [names[n] for n in order], [[[*row, 'said "a; b", once'][n] for n in order] for row in rows]
    rows, container = draw(st.permutations(rows)), draw(st.sampled_from(containers))
    above = draw(st.sampled_from([[], [["Ratings, as exported"], ["Date:", "2024-01-01"], []]]))
    below = draw(st.sampled_from([[], [[], ["Source: the bank, 2024"]], [["12 rows selected."]]]))
    if container == "xlsx":
        data = as_workbook({"Notes": [["Read me"]], "Data": [*above, names, *rows, *below]})
    elif container == "parquet":
        midnight = draw(st.booleans())
        timed = [[datetime(*c.timetuple()[:3]) if midnight and isinstance(c, date) else c for c in row] for row in rows]
        data = as_parquet(names, timed)
    else:
        dates, numbers = (draw(st.sampled_from(list(forms.values()))) for forms in (DATES, NUMBERS))
        writers = {date: dates} | dict.fromkeys((int, float) if container == "csv" else (), numbers)
        rows = [[writers.get(type(cell), lambda same: same)(cell) for cell in row] for row in rows]
        objects = [json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False) for row in rows]
        text = {"json": f"[{','.join(objects)}]", "jsonl": "\n".join(objects)}.get(container)
        if text is None:
            separator, end = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
            quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
            text = as_text(names, rows, separator, end, quoting, above, below, draw(st.booleans()))
            text = draw(st.sampled_from(["", f"sep={separator}{end}"])) + text
        encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp932"]
        data = text.encode(draw(st.sampled_from([each for each in encodings if _holds(each, text)])))
    return draw(st.sampled_from([bytes, gzip.compress, zipped]))(data)


def _holds(encoding, text):
    return text.encode(encoding, "replace").decode(encoding) == text
