"""The files of statistical programs. Those of SAS, Stata and SPSS are read, and R's are refused by name.

`read_dataset` runs in the child process of `binary`.
"""

import bz2
import contextlib
import io
import lzma
import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from app.core.errors import Invalid
from app.intake.table import require_size

_SIGNATURES = {
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    "xpt": rb"HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER RECORD",
    "dta": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01[\0\x01]",
    "sav": rb"\$FL[23]@\(#\)",
}
EXPORTS = {
    "sas7bdat": "in SAS, export it with PROC EXPORT and DBMS=CSV",
    "xpt": "in SAS, export it with PROC EXPORT and DBMS=CSV",
    "dta": 'in Stata, export it with export delimited using "table.csv"',
    "sav": "in SPSS, export it with SAVE TRANSLATE and /TYPE=CSV",
}
"""How to get CSV instead of each format."""
_FROM_R = 'in R, export its data frame with write.csv(table, "table.csv", row.names = FALSE)'
_UNREAD = {
    rb"[XB]\n\0{0,3}[\x02\x03]\0|A\r?\n[23]\r?\n[0-9]{6}": f"an R file (rds), which is not read; {_FROM_R}",
    rb"RD[ABX][23]\r?\n": f"an R workspace (RData or rda), which is not read; {_FROM_R}",
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED": f"a SAS file from PROC CPORT, which is not read; {EXPORTS['xpt']}",
    rb"\0{12}\xc2\xea\x81\x63": f"a SAS catalog, which holds no table; {EXPORTS['xpt']}",
}
_HEAD_BYTES = 64
_XZ_MEMORY = 128 << 20  # R's strongest setting needs 65 MB.
_SAS_DAYS = re.compile(r"(?i)(date|[eb]8601da|is8601da|ddmmyy|mmddyy|yymm|mmyy|monyy|yymon|yyq|weekdat|worddat|nldate)")
_SAS_SECONDS = re.compile(r"(?i)(datetime|dateampm|[eb]8601d[tnz]|is8601d[tnz]|dt|mdyampm|nldatm)")
_TIME_NAME = re.compile(r"(?i)date|time|_dt$|dttm")
_EPOCH = pl.datetime(1960, 1, 1)


def dataset_format(data: bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, data)), None)


def refuse_unread(data: bytes) -> None:
    """Refuse a file of a format that is known but not read, and say how to export it. R may pack with bzip2 or xz."""
    packing = None
    head = data[:_HEAD_BYTES]
    with contextlib.suppress(OSError, EOFError, lzma.LZMAError):
        if re.match(rb"BZh[1-9]1AY&SY", data):
            packing = "bzip2"
            head = bz2.BZ2Decompressor().decompress(data, _HEAD_BYTES)
        elif data.startswith(b"\xfd7zXZ\0"):
            packing = "xz"
            head = lzma.LZMADecompressor(memlimit=_XZ_MEMORY).decompress(data, _HEAD_BYTES)
    for signature, what in _UNREAD.items():
        if re.match(signature, head):
            raise Invalid("unreadable_file", f"this is {what}")
    if packing:
        raise Invalid("unreadable_file", f"the file is packed with {packing}; unpack it, or pack it with gzip or zip")


def read_dataset(data: bytes, kind: str, encoding: str | None) -> pl.DataFrame:
    """Return a data set as its program shows it: with dates as dates, and labels in place of their codes."""
    import pyreadstat

    readers: dict[str, Any] = {
        "sas7bdat": pyreadstat.read_sas7bdat,
        "xpt": pyreadstat.read_xport,
        "dta": pyreadstat.read_dta,
        "sav": pyreadstat.read_sav,
    }
    options = {"output_format": "polars", "encoding": encoding}
    try:
        _, about = readers[kind](io.BytesIO(data), metadataonly=True, **options)
        require_size(about.number_rows or 0, about.number_columns)
        frame, about = readers[kind](io.BytesIO(data), disable_datetime_conversion=kind != "sav", **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            detail = f"the text in this {kind} file cannot be decoded; name its `encoding`, such as cp1252"
        else:
            detail = f"the {kind} file is damaged, or of a version that is not read; {EXPORTS[kind]}"
        raise Invalid("unreadable_file", detail) from None
    require_size(frame.height, frame.width)
    columns = []
    for column in frame:
        if labels := about.variable_value_labels.get(column.name):
            columns.append(_labelled(column, labels))
        elif column.dtype.is_numeric():
            is_single = about.readstat_variable_types[column.name] == "float"
            shown_as = about.original_variable_types.get(column.name) or ""
            columns.append(_shown(column.cast(pl.Float32) if is_single else column, shown_as, kind))
        else:
            columns.append(column)
    return pl.DataFrame(columns)


def _labelled(column: pl.Series, labels: Mapping[Any, str]) -> pl.Series:
    if not column.dtype.is_numeric():
        return column.cast(pl.String).replace({str(code): label for code, label in labels.items()})
    by_number = {float(code): label for code, label in labels.items() if not isinstance(code, str)}
    named = column.cast(pl.Float64).replace_strict(by_number, default=None, return_dtype=pl.String)
    return named.fill_null(_without_decimals(column))


def _without_decimals(numbers: pl.Series) -> pl.Series:
    return numbers.cast(pl.Float64).fill_nan(None).cast(pl.String).str.strip_suffix(".0")


def _shown(numbers: pl.Series, shown_as: str, kind: str) -> pl.Series:
    """Return numbers as text, or as the times that their format `shown_as` makes of them."""
    count = pl.lit(numbers).cast(pl.Float64).fill_nan(None)
    whole = count.floor().cast(pl.Int64, strict=False)
    milliseconds = {"days": whole * 86_400_000, "seconds": (count * 1000).round(), "milliseconds": whole}
    unit = _unit(numbers, shown_as, kind)
    if unit in milliseconds:
        shown = _EPOCH + pl.duration(milliseconds=milliseconds[unit].cast(pl.Int64, strict=False))
    elif unit == "clock":
        shown = (_EPOCH + pl.duration(seconds=whole)).dt.to_string("%H:%M:%S")
    elif unit == "months":
        shown = pl.format("{}-{}", 1960 + whole // 12, (whole % 12 + 1).cast(pl.String).str.zfill(2))
    elif unit == "quarters":
        shown = pl.format("{}-Q{}", 1960 + whole // 4, whole % 4 + 1)
    else:
        shown = pl.lit(numbers).fill_nan(None) if numbers.dtype.is_float() else pl.lit(numbers)
        shown = shown.cast(pl.String).str.strip_suffix(".0")
    return pl.select(shown.alias(numbers.name)).to_series()


def _unit(numbers: pl.Series, shown_as: str, kind: str) -> str | None:
    """Return what a column counts from the start of 1960, if it holds times."""
    if kind == "dta":
        units = {"td": "days", "d": "days", "tc": "milliseconds", "tm": "months", "tq": "quarters"}
        match = re.match("%-?(t[dcmq]|d)", shown_as.lower())
        return units[match[1]] if match else None
    if kind == "sav":
        return None
    if _SAS_SECONDS.match(shown_as):
        return "seconds"
    if _SAS_DAYS.match(shown_as):
        return "days"
    if re.match("(?i)time|tod|hhmm", shown_as):
        return "clock"
    # Without a format these would be taken for Unix time, which is ten years off.
    is_timestamp = _TIME_NAME.search(numbers.name) and numbers.is_between(1e8, 4e9).all()
    return "seconds" if is_timestamp else None
