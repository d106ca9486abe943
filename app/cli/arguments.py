"""The flags that several commands share, and their conversion to the values that requests take."""

import inspect
import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

_COLUMN_HELP = "The name of this column in the file, if it is unusual."
_READING_HELP = {
    "where": "Keep only the rows with Column:value.",
    "ignore": "Leave out this column, though it could change the result.",
    "sheet": "Of a workbook, where several could hold the table.",
    "date_format": "Such as DD/MM/YYYY or YYMM, where dates are ambiguous; excel, sas, stata or unix for numbers.",
    "decimal": "point or comma, where 1,234 is ambiguous.",
    "encoding": "Such as cp1250, where it is not detected.",
    "invalid": "reject a file with bad rows, or skip those rows.",
    **dict.fromkeys(("obligor", "date", "rating", "time", "value"), _COLUMN_HELP),
    "columns": "Likewise for any other role, as role:Column.",
    "units": "role:unit, such as lgd:percent or maturity:months.",
    "same_day": "Of two ratings on one day keep the worst or last, or reject.",
    "missing": "withdrawn, if the file holds snapshots and an obligor that one lacks is no longer rated.",
}
_REPEATABLE = ("where", "ignore", "columns", "units")
_TABLE_FLAGS = ("where", "ignore", "sheet", "date_format", "decimal", "encoding")
_FILE_FLAGS = (*_TABLE_FLAGS, "invalid")
RATING_FLAGS = (*_FILE_FLAGS, "obligor", "date", "rating", "columns", "same_day", "missing")
TICK_FLAGS = (*_FILE_FLAGS, "time", "value")
PANEL_FLAGS = (*_TABLE_FLAGS, "time")
TAPE_FLAGS = (*_TABLE_FLAGS, "columns", "units")
Command = Callable[..., None]


def setting(name: str, text: str, *flags: str) -> Any:
    """Declare a flag that is also the environment variable CREDITCYCLE_`name`."""
    return typer.Option(*flags, envvar=f"CREDITCYCLE_{name}", help=text, show_default=False)


DataDir = Annotated[Path | None, setting("DATA_DIR", "Where the built-in Postgres keeps its data.")]
DatabaseUrl = Annotated[str | None, setting("DATABASE_URL", "Use this Postgres, not the built-in one.")]
Url = Annotated[str | None, setting("URL", "The running service. By default http://127.0.0.1:8000.")]
AsOf = Annotated[str | None, typer.Option(help="Use only observations up to this date.")]
Version = Annotated[int | None, typer.Option(help="By default the active one.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show how the file is read, and store nothing.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


def with_reading_flags(names: tuple[str, ...]) -> Callable[[Command], Command]:
    """Give a command these flags for reading a file. It gets those that were used as its argument `reading`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**arguments: Any) -> None:
            reading = {name: value for name in names if (value := arguments.pop(name))}
            command(**arguments, reading=reading)

        declared = [
            parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "reading"
        ]
        parameters = [*declared, *map(_reading_flag, names)]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate


def read_file(file: Path) -> bytes:
    from app.core.limits import require_within

    require_within("max_upload_bytes", file.stat().st_size, "the file is larger than {} bytes")
    return file.read_bytes()


def _reading_flag(name: str) -> inspect.Parameter:
    option = typer.Option(help=_READING_HELP[name], rich_help_panel="Reading the file")
    kind = Annotated[list[str] | None, option] if name in _REPEATABLE else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def given(**values: Any) -> dict[str, Any]:
    """Return those of the values that the user gave, which are those that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def parse_scale(text: str) -> str | dict[str, list[str]]:
    if text in ("letter", "notched"):
        return text
    if "," not in text:
        raise typer.BadParameter("give letter, notched, or your grades with commas between them", param_hint="--scale")
    return {"grades": [grade.strip() for grade in text.split(",")]}


def parse_options(options: list[str] | None) -> dict[str, Any]:
    """Parse options written as name=value, where the value is JSON or else text."""
    values: dict[str, Any] = {}
    for option in options or []:
        name, equals, value = option.partition("=")
        if not equals:
            raise typer.BadParameter(f'write "{option}" as name=value', param_hint="--option")
        try:
            values[name] = json.loads(value)
        except ValueError:
            values[name] = value
    return values


def parse_query(options: list[str] | None, flags: dict[str, Any]) -> dict[str, Any]:
    """Return a route's query, of some `flags` and of options. An option that holds a list may be repeated."""
    query = dict(flags)
    for option in options or []:
        ((name, value),) = parse_options([option]).items()
        if name in _REPEATABLE:
            value = [*query.get(name, []), *(value if isinstance(value, list) else [option.partition("=")[2]])]
        query[name] = value
    return query


def parse_models(models: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """Return a backtest's models, from arguments written as [name=]family and from options called name.option."""
    recipes: dict[str, Any] = {}
    for model in models:
        name, _, family = model.partition("=")
        if name in recipes:
            raise typer.BadParameter(f'"{name}" is given twice; tell them apart as name=family', param_hint="--model")
        recipes[name] = {"family": family or name, "options": {}}
    for key, value in options.items():
        name, _, option = key.rpartition(".")
        if name not in recipes:
            raise typer.BadParameter(f'begin "{key}" with the name of a --model and a dot', param_hint="--option")
        if option == "period":
            recipes[name]["period"] = value
        else:
            recipes[name]["options"][option] = value
    return recipes


def parse_period(text: str | None) -> tuple[str | None, dict[str, str]]:
    """Return what --period means: a length such as month, and the reader's options for a label such as 2008."""
    if text and any(map(str.isdigit, text)):
        return None, {"period": text}
    return text, {}
