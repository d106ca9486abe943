"""The families that users can name. They are found by importing this package, so a new one needs no entry here."""

import importlib
import inspect
import pkgutil
from functools import cache

import app.families
from app.core.errors import Invalid, suggestion
from app.modelling.family import Family, Model

DEFAULT_FAMILY = "auto"
# Listings go from the simple to the combined. Any other family follows these, by name.
_ORDER = (
    "ttc",
    "trailing",
    "regime",
    "regime_intensity",
    "regime_by_move",
    "market_factor",
    "factor",
    "hidden_classes",
    "ensemble",
)


@cache
def families() -> dict[str, type[Model]]:
    """Return every family by its name."""
    by_name: dict[str, type[Model]] = {}
    for entry in pkgutil.walk_packages(app.families.__path__, f"{app.families.__name__}."):
        for _, candidate in inspect.getmembers(importlib.import_module(entry.name), inspect.isclass):
            if not issubclass(candidate, Family) or "name" not in vars(candidate):
                continue
            if by_name.setdefault(candidate.name, candidate) is not candidate:
                raise TypeError(f'two families are named "{candidate.name}"; one is in {entry.name}')
    names = [*_ORDER, *sorted(by_name.keys() - set(_ORDER))]
    return {name: by_name[name] for name in names}


def family_named(name: str) -> type[Model]:
    if name not in families():
        advice = suggestion(name, families()) or f"; the families are {', '.join(families())}"
        raise Invalid("unknown_family", f'"{name}" is not a model family{advice}')
    return families()[name]
