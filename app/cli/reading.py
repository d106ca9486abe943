"""The flags that say how to read a file, which several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

_COLUMN = "The name of this column in the file, if it is unusual."
_FLAGS = {
    "where": "Keep only the rows with Column:value.",
    "sheet": "Of a workbook, where several could hold the table.",
    "date_format": "Such as DD/MM/YYYY, where day and month are ambiguous; excel or sas for numbers.",
    "decimal": "point or comma, where 1,234 is ambiguous.",
    "encoding": "Such as cp1250, where it is not detected.",
    "invalid": "reject a file with bad rows, or skip those rows.",
    **dict.fromkeys(("obligor", "date", "rating", "time", "value"), _COLUMN),
    "columns": "Likewise for counts, as role:Column.",
    "same_day": "Of two ratings on one day keep the worst or last, or reject.",
    "missing": "withdrawn, if the file holds snapshots and an obligor that one lacks is no longer rated.",
}
_REPEATED = ("where", "columns")
_ANY = ("where", "sheet", "date_format", "decimal", "encoding", "invalid")
RATINGS = (*_ANY, "obligor", "date", "rating", "columns", "same_day", "missing")
TICKS = (*_ANY, "time", "value")
Command = Callable[..., None]


def reads(names: tuple[str, ...]) -> Callable[[Command], Command]:
    """Give a command these flags. It gets those that were used as its argument `reading`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**arguments: Any) -> None:
            reading = {name: value for name in names if (value := arguments.pop(name))}
            command(**arguments, reading=reading)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
        parameters = [*own, *map(_flag, names)]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate


def contents(file: Path) -> bytes:
    from app.core.limits import require_within

    require_within("max_upload_bytes", file.stat().st_size, "the file is larger than {} bytes")
    return file.read_bytes()


def _flag(name: str) -> inspect.Parameter:
    option = typer.Option(help=_FLAGS[name], rich_help_panel="Reading the file")
    kind = Annotated[list[str] | None, option] if name in _REPEATED else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
