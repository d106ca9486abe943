"""Times that are bare numbers: Excel's serials, Unix time, and the counts of SAS and Stata."""

from datetime import date
from typing import cast

import polars as pl

from app.core.errors import Invalid
from app.ratings.periods import to_day

_SERIAL = r"^[0-9]{5}([.,][0-9]+)?$"
_SAS_1970 = 3653
# A time may be a bare number. Each such form has its shape, its unit in microseconds, and its value on 1970-01-01.
_NUMERIC_FORMS = {
    "Excel serial": (_SERIAL, 86_400e6, 25_569),
    "Unix seconds": (r"^[0-9]{9,10}(\.[0-9]+)?$", 1e6, 0),
    "Unix milliseconds": (r"^-?[0-9]{11,13}(\.0)?$", 1e3, 0),
}
NAMED_FORMS = {
    "excel": {"Excel serial": _NUMERIC_FORMS["Excel serial"]},
    "sas": {
        "SAS days": (r"^-?[0-9]{1,5}(\.0)?$", 86_400e6, _SAS_1970),
        "SAS seconds": (r"^[0-9]{6,10}(\.[0-9]+)?$", 1e6, _SAS_1970 * 86_400),
    },
    "stata": {
        "Stata days": (r"^-?[0-9]{1,5}(\.0)?$", 86_400e6, _SAS_1970),
        "Stata milliseconds": (r"^-?[0-9]{11,13}(\.0)?$", 1e3, _SAS_1970 * 86_400_000),
    },
    "unix": {name: _NUMERIC_FORMS[name] for name in ("Unix seconds", "Unix milliseconds")},
}


def written_out(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Rewrite times that are bare numbers as ISO text, and return the name of their form too.

    A few numbers among other dates are slips, and stay as they are.
    """
    forms = NAMED_FORMS.get(date_format.lower()) if date_format else _NUMERIC_FORMS
    numeric = texts.str.contains(r"^-?[0-9.,]+$").sum()
    if not forms or 2 * numeric < max(len(texts), 1):
        return texts, None
    compact = texts.str.replace(
        r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])T?([0-2][0-9])([0-5][0-9])([0-5][0-9])?$", "$1-$2-$3 $4:$5:$6"
    )
    if compact.str.contains(":").all():
        return compact.str.strip_suffix(":"), "YYYYMMDDhhmmss"
    for name, (shape, unit, origin) in forms.items():
        fits = texts.str.contains(shape)
        if 2 * fits.sum() >= len(texts):
            number = pl.when(fits).then(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
            if not date_format:
                _require_clear_origin(texts, pl.select(number).to_series(), name)
            grain = 1e6 if origin else 1e3  # A serial's digits do not reach below a second.
            moment = (((number - origin) * unit / grain).round() * grain).cast(pl.Int64).cast(pl.Datetime("us"))
            written = pl.select(moment.dt.to_string("%Y-%m-%d %H:%M:%S%.f")).to_series()
            if written.str.ends_with(" 00:00:00").all():
                written = written.str.strip_suffix(" 00:00:00")
            return written.fill_null(texts), name
    return texts, None


def _require_clear_origin(texts: pl.Series, numbers: pl.Series, form: str) -> None:
    """Refuse numbers that may well count from 1960, as those of SAS and Stata do."""
    place = cast(int, numbers.arg_max())
    days = numbers[place] * _NUMERIC_FORMS[form][1] // 86_400e6
    tomorrow = to_day(date.today()) + 1
    if days > tomorrow + _SAS_1970:
        return
    if form == "Excel serial":
        detail = f'"{texts.filter(numbers.is_not_null())[0]}" could count days from 1960 or from 1900'
        raise Invalid("ambiguous_dates", f"{detail}; give date_format=sas, as Stata needs too, or excel")
    if days > tomorrow:
        program = "SAS" if form == "Unix seconds" else "Stata"
        detail = f'"{texts[place]}" lies in the future as {form}, but not if it counts from 1960 as in {program}'
        raise Invalid("ambiguous_dates", f"{detail}; give date_format={program.lower()}, or unix")
