"""Read a column of ratings."""

import polars as pl

from app.intake.table import by_distinct
from app.ratings.scales import Scale

_MOST_LISTED = 200


def read_grades(texts: pl.Series, scale: Scale) -> pl.Series:
    """Null where the text is no rating."""
    return by_distinct(texts, scale.read, pl.Int16)


def grades_read(scale: Scale, *columns: pl.Series) -> dict[str, str]:
    """For a file's summary: each rating as it was written, with its grade, best first."""
    texts = pl.concat(column.unique().alias("text") for column in columns).unique().sort().head(_MOST_LISTED)
    read = [(grade, text) for text in texts if (grade := scale.read(text)) is not None]
    return {text: scale.label(grade) for grade, text in sorted(read, key=lambda pair: pair[0] % (scale.size + 1))}
