"""Read a column of ratings."""

import polars as pl

from app.intake.table import by_distinct
from app.ratings.scales import WITHDRAWN, Scale

_MOST_LISTED = 200


def read_grades(texts: pl.Series, scale: Scale) -> pl.Series:
    """Return the grade of each rating, or null where the text is no rating."""
    return by_distinct(texts, scale.read, pl.Int16)


def grades_read(scale: Scale, *columns: pl.Series) -> dict[str, str]:
    """Map each rating as it was written to its grade, best first, for a file's summary."""
    texts = pl.concat(column.unique().alias("text") for column in columns).unique().sort().head(_MOST_LISTED)
    grades = {text: grade for text in texts if (grade := scale.read(text)) is not None}
    in_order = sorted(grades, key=lambda text: scale.size if grades[text] == WITHDRAWN else grades[text])
    return {text: scale.label(grades[text]) for text in in_order}
