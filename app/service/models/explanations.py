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


class ExplanationAnswer(Strict):
    """For people to read. Its wording and its tables may change between releases."""

    name: str
    method: str
    source: str
    parameters: list[ParameterTable]
    members: list["ExplanationAnswer"]
    """The models that this one pools."""


def explain(model: Model) -> ExplanationAnswer:
    answer = _answer(model.name, explanation_of(model))
    if hazard_factors := hazard_factor_table(model):
        answer.parameters.append(_table(hazard_factors))
    return answer


def _answer(name: str, explanation: Explanation) -> ExplanationAnswer:
    return ExplanationAnswer(
        name=name,
        method=explanation.method,
        source=explanation.source,
        parameters=[_table(labelled) for labelled in explanation.parameters],
        members=[_answer(*member) for member in explanation.members],
    )


def _table(labelled: Labelled) -> ParameterTable:
    return ParameterTable(**asdict(labelled))
