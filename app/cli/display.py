"""Tables and progress bars. Users' text is never read as markup."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from app.core.errors import plural
from app.core.progress import Progress

_errors = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def print_json(answer: Any) -> None:
    print(json.dumps(answer, indent=2))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for n, name in enumerate(header):
        table.add_column(Text(name), justify="right" if n else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    print(f"\n{title}")
    # Wider than any terminal, because a narrow one would cut digits off.
    Console(width=10_000).print(table)


def print_matrix(title: str, grades: Sequence[str], matrix: Sequence[Sequence[float]]) -> None:
    rows = ([grade, *(f"{100 * value:.2f}" for value in row)] for grade, row in zip(grades[:-1], matrix, strict=False))
    print_table(f"{title}, in percent", ["from \\ to", *grades], rows)


def print_warnings(warnings: Iterable[Mapping[str, str]]) -> None:
    """A warning may quote another user's text, whose control characters a terminal would obey."""
    for warning in warnings:
        _errors.print(f"warning: {_CONTROLS.sub(' ', warning['message'])}", style="yellow")


def percent(probability: float) -> str:
    """Format a probability in percent, with enough digits that a small PD does not look like zero."""
    return f"{100 * probability:.3f}%" if probability >= 1e-5 or probability == 0 else f"{100 * probability:.1e}%"


def describe_reading(reading: Mapping[str, Any]) -> str:
    form = [reading["format"].upper(), reading["compression"], reading["encoding"]]
    if reading["sheet"]:
        form.append(f"sheet {reading['sheet']!r}")
    if reading["layout"] != "long":
        form.append(reading["layout"])
    if reading["decimal"]:
        form.append(f"decimal {reading['decimal']}")
    if reading["separator"]:
        form.append(f"separator {reading['separator']!r}")
    if reading["date_format"]:
        form.append(f"dates {reading['date_format']}")
    columns = ", ".join(f"{role} = {name}" for role, name in reading["columns"].items())
    return f"Read {plural(reading['rows'], 'row')} ({', '.join(filter(None, form))}): {columns}."


def describe_grades(grades: Mapping[str, str]) -> str:
    """List each grade, with the other ways in which the file wrote it. `grades` maps each spelling to its grade."""
    spellings: dict[str, list[str]] = {grade: [] for grade in grades.values()}
    for text, grade in grades.items():
        if text != grade:
            spellings[grade].append(text)
    listed = (f"{grade} ({', '.join(texts)})" if texts else grade for grade, texts in spellings.items())
    return f"Grades: {'; '.join(listed)}."


def dated(answer: dict[str, Any]) -> str:
    """Return an answer's `as_of`, which is marked if it lies in an unfinished period."""
    return f"{answer['as_of']} (provisional)" if answer.get("provisional") else str(answer["as_of"])


def describe_fit(family: str, period: str, fit: Mapping[str, Any]) -> str:
    span = f"{plural(fit['periods'], period)}, {fit['from']} to {fit['to']}"
    return f"Fitted {family} on {span}; log-likelihood {fit['log_likelihood']:,.2f}."


@contextmanager
def progress_bar(task: str) -> Iterator[Progress]:
    """Show a progress bar if standard error is a terminal, and yield the function that moves it."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Bar(*columns, console=_errors, transient=True, disable=not _errors.is_terminal) as bar:
        id = bar.add_task(task, total=1)
        yield lambda done, stage=None: bar.update(id, completed=done, description=stage)
