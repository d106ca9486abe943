"""Command-line arguments as the values that requests take."""

import json
from typing import Any

import typer


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def scale_of(text: str) -> str | dict[str, list[str]]:
    if text in ("letter", "notched"):
        return text
    if "," not in text:
        raise typer.BadParameter("give letter, notched, or your grades with commas between them", param_hint="--scale")
    return {"grades": [grade.strip() for grade in text.split(",")]}


def pairs(options: list[str] | None) -> dict[str, Any]:
    """name=value, where the value is JSON or else text."""
    found: dict[str, Any] = {}
    for option in options or []:
        name, equals, value = option.partition("=")
        if not equals:
            raise typer.BadParameter(f'write "{option}" as name=value', param_hint="--option")
        try:
            found[name] = json.loads(value)
        except ValueError:
            found[name] = value
    return found


def recipes(models: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """A backtest's models, from [name=]family and from options called name.option."""
    found: dict[str, Any] = {}
    for model in models:
        name, _, family = model.partition("=")
        if name in found:
            raise typer.BadParameter(f'"{name}" is given twice; tell them apart as name=family', param_hint="--model")
        found[name] = {"family": family or name, "options": {}}
    for key, value in options.items():
        name, _, option = key.rpartition(".")
        if name not in found:
            raise typer.BadParameter(f'begin "{key}" with the name of a --model and a dot', param_hint="--option")
        (found[name] if option == "period" else found[name]["options"])[option] = value
    return found


def period_of(text: str | None) -> tuple[str | None, dict[str, str]]:
    """A length of period; or else, as an option of the reader, the period that a table is of."""
    return (None, {"period": text}) if text and any(map(str.isdigit, text)) else (text, {})
