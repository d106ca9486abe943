"""A version's method and labelled parameters, as an answer holds them."""

from dataclasses import asdict

from app.core.schema import Strict
from app.modelling.explanations import Explanation, Labelled, Unit, explanation_of, hazard_factor_table
from app.modelling.family import Model


class ParameterTable(Strict):
    title: str
    rows: list[str]
    columns: list[str]
    values: list[list[float | None]]
    """Null is a cell that has no parameter."""
    unit: Unit


class MethodAnswer(Strict):
    name: str
    method: str
    source: str
    parameters: list[ParameterTable]


class ExplanationAnswer(MethodAnswer):
    """For people to read. Its wording and its tables may change between releases."""

    members: list[MethodAnswer]
    """The models that this one pools."""


def explain(model: Model) -> ExplanationAnswer:
    explanation = explanation_of(model)
    own = _method(model.name, explanation)
    if hazard_factors := hazard_factor_table(model):
        own.parameters.append(_table(hazard_factors))
    return ExplanationAnswer(**dict(own), members=[_method(*member) for member in explanation.members])


def _method(name: str, explanation: Explanation) -> MethodAnswer:
    tables = [_table(labelled) for labelled in explanation.parameters]
    return MethodAnswer(name=name, method=explanation.method, source=explanation.source, parameters=tables)


def _table(labelled: Labelled) -> ParameterTable:
    return ParameterTable(**asdict(labelled))
