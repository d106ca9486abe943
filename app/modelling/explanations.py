"""A model for people to read: its method, the method's source, and its parameters with their labels."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from app.modelling.family import Model
from app.modelling.parameters import CommonParameters
from app.ratings.scales import Scale

Unit = Literal["probability", "number"]


@dataclass(frozen=True)
class Labelled:
    """Parameters as a table. None is a cell that has no parameter."""

    title: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: Sequence[Sequence[float | None]]
    unit: Unit = "number"

    @classmethod
    def of_moves(cls, title: str, scale: Scale, cells: Any, unit: Unit = "number") -> "Labelled":
        """Label a table [R, R] of the moves between grades. Nobody leaves default, so its row is left out."""
        return cls(title, scale.live, scale.grades, cells[:-1], unit)

    @classmethod
    def of_columns(
        cls, title: str, rows: Sequence[str], columns: Mapping[str, Any], unit: Unit = "number"
    ) -> "Labelled":
        """Label vectors that each have one entry a row."""
        return cls(title, rows, list(columns), list(zip(*columns.values(), strict=True)), unit)

    @classmethod
    def of_scalars(cls, title: str, values: Mapping[str, float]) -> "Labelled":
        return cls.of_columns(title, list(values), {"value": values.values()})


@dataclass(frozen=True)
class Explanation:
    method: str
    """A few sentences for a validator who has not read the source."""
    source: str
    parameters: Sequence[Labelled]
    members: Sequence[tuple[str, "Explanation"]] = ()
    """The models that this one pools, each with its name."""


class Explains(ABC):
    """The family says how it works, and labels its own parameters."""

    @abstractmethod
    def explain(self) -> Explanation:
        """Return the explanation of this model, without the parameters that all families share."""


def explanation_of(model: Model) -> Explanation:
    """A family that does not explain itself has its numbers listed under their own names."""
    if isinstance(model, Explains):
        return model.explain()
    own = {name: value for name, value in model.parameters.items() if name not in CommonParameters.model_fields}
    return Explanation(
        method=f"The family {model.name} does not describe its method.",
        source="None is stated.",
        parameters=[table for name, value in own.items() for table in _tables(name, value, model.scale)],
    )


def hazard_factor_table(model: Model) -> Labelled | None:
    """Label the hazard factors, which a version of any family may have."""
    if not (factors := model.common.hazard_factors):
        return None
    stretches = [f"{start + 1}–{end}" if end > start + 1 else str(end) for start, end in pairwise([0, *factors.months])]
    return Labelled("Multiples of the default hazard, by months ahead", model.scale.live, stretches, factors.factors)


def numbered(noun: str, count: int) -> list[str]:
    return [f"{noun} {number}" for number in range(1, count + 1)]


def _tables(name: str, value: Any, scale: Scale) -> Iterator[Labelled]:
    """Only a table that is square on the scale is taken to be by grade. Other entries get their positions."""
    array = np.array(value, object)
    is_numeric = array.size > 0 and all(isinstance(cell, int | float | None) for cell in array.flat)
    if is_numeric and array.shape == (scale.size, scale.size):
        yield Labelled(name, scale.grades, scale.grades, value)
    elif is_numeric and array.ndim == 2:
        yield Labelled(name, numbered("row", len(array)), numbered("column", array.shape[1]), value)
    elif is_numeric and array.ndim == 1:
        yield Labelled.of_columns(name, numbered("entry", len(array)), {"value": value})
    elif isinstance(value, int | float):
        yield Labelled.of_scalars(name, {name: value})
    elif isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _tables(f"{name}, {key}", part, scale)
