"""Where a chart's ticks and points lie on a page. The template draws them as SVG."""

import math
from dataclasses import dataclass
from itertools import groupby

from app.documents.structure import Chart, Figure, Table

WIDTH = 680
HEIGHT = 200
LEFT = 52
_TOP = 10
_BOTTOM = HEIGHT - 24
_CHARACTER_WIDTH = 6.2
_LONGEST_LABEL = 14
_SMALLEST_ON_LOG_SCALE = 1e-6

Point = tuple[float, float]


@dataclass(frozen=True)
class Line:
    name: str
    runs: list[list[Point]]
    """The line is broken where a value is missing."""


@dataclass(frozen=True)
class Drawing:
    levels: list[tuple[float, str]]
    """The height and the label of each horizontal rule."""
    labels: list[tuple[float, str]]
    """The position and the text of each label under the chart."""
    lines: list[Line]


def draw(table: Table, chart: Chart) -> Drawing | None:
    """Lay a chart out, or return None if it has no positive value."""
    least = _SMALLEST_ON_LOG_SCALE if chart.logarithmic else 0
    columns = [[row[column] for row in table.rows] for column in chart.columns]
    series = [[_value(cell, least) for cell in column] for column in columns]
    values = [value for each in series for value in each if value]
    if not values:
        return None
    ticks = _decades(min(values), max(values)) if chart.logarithmic else _even_ticks(max(values))
    scaled = math.log10 if chart.logarithmic else float

    def height(value: float) -> float:
        share = (scaled(value) - scaled(ticks[0])) / (scaled(ticks[-1]) - scaled(ticks[0]))
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    spacing = (WIDTH - LEFT) / len(table.rows)
    positions = [round(LEFT + (n + 0.5) * spacing, 1) for n in range(len(table.rows))]
    lines = []
    for column, each in zip(chart.columns, series, strict=True):
        points = [None if value is None else (x, height(value)) for x, value in zip(positions, each, strict=True)]
        runs = [list(filter(None, run)) for is_drawn, run in groupby(points, bool) if is_drawn]
        lines.append(Line(table.header[column], runs))

    names = [_shortened(str(row[0])) for row in table.rows]
    every = math.ceil((max(map(len, names)) * _CHARACTER_WIDTH + 3) / spacing)
    return Drawing(
        levels=[(height(tick), f"{100 * tick:.4f}".rstrip("0").rstrip(".") + "%") for tick in ticks],
        labels=list(zip(positions, names, strict=True))[::every],
        lines=lines,
    )


def _value(cell: object, least: float) -> float | None:
    return cell.value if isinstance(cell, Figure) and cell.value >= least else None


def _decades(lowest: float, highest: float) -> list[float]:
    first = math.floor(math.log10(lowest))
    return [10.0**power for power in range(first, max(math.ceil(math.log10(highest)), first + 1) + 1)]


def _even_ticks(highest: float) -> list[float]:
    """Return up to six round values from zero, of which the last is at least `highest`."""
    unit = 10.0 ** math.floor(math.log10(max(highest, _SMALLEST_ON_LOG_SCALE * 5) / 5))
    step = next(unit * multiple for multiple in (1, 2, 5, 10, 20) if 5 * unit * multiple >= highest)
    return [step * n for n in range(math.ceil(highest / step) + 1)]


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
