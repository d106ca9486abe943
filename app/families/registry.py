"""The families that users can name."""

from app.core.errors import Invalid, suggestion
from app.families.ensemble.members import SINGLE
from app.families.ensemble.model import Auto, Ensemble
from app.modelling.family import Model

_ALL: list[type[Model]] = [*SINGLE, Ensemble, Auto]
FAMILIES = {family.name: family for family in _ALL}
DEFAULT_FAMILY = Auto.name


def family_named(name: str) -> type[Model]:
    if name not in FAMILIES:
        advice = suggestion(name, FAMILIES) or f"; the families are {', '.join(FAMILIES)}"
        raise Invalid("unknown_family", f'"{name}" is not a model family{advice}')
    return FAMILIES[name]
