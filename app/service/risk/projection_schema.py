"""What a request for a projection holds, and its answer."""

from datetime import date

from app.core.schema import Strict, absent
from app.intake.options import Reading
from app.service.common.tables import Record, Tabular, flat
from app.service.forecasts.start import Forecast
from app.service.risk.loss_schema import BookQuery, ListedScenarios


class ProjectionQuery(BookQuery):
    step: str = "1q"
    """A number of months, quarters or years."""
    horizon: str | None = None
    """A whole number of steps. By default the length of the longest scenario, or else three years."""


class ProjectionRequest(ProjectionQuery):
    scenarios: ListedScenarios = None
    """They need no weights. In a form, as JSON or as files."""


class ProjectedStage(Strict):
    exposure: float
    provision: float


class ProjectedStep(Strict):
    """Expected values. Only a loan tape gives amounts."""

    horizon: str
    end: date
    mix: dict[str, float]
    """The obligors in each grade at the end. The default grade holds all that have defaulted so far."""
    defaults: float
    """The obligors that default in this step."""
    defaults_by_grade: dict[str, float]
    """Those, by the grade that they had at the start."""
    loss: float | None = absent()
    """Exposure times LGD of the loans that default in this step, not discounted."""
    exposure: float | None = absent()
    provision: float | None = absent()
    """At the end, over all three stages. Nothing is written off, so its rise is the step's impairment charge."""
    stages: dict[str, ProjectedStage] | None = absent()


class ProjectedScenario(Strict):
    name: str
    weight: float | None = absent()
    steps: list[ProjectedStep]
    """The first is the start itself, with a horizon such as `0q`."""


class ProjectionAnswer(Forecast, Tabular):
    step: str
    horizon: str
    scenarios: list[ProjectedScenario]
    """Without any in the request, the model's own forecast, called `base`."""
    weighted: ProjectedScenario | None = absent()
    """If there are several scenarios, with weights."""
    reading: Reading | None = absent()
    """Of the loan tape."""

    def records(self) -> list[Record]:
        return self.stamped(
            [
                {"scenario": each.name, "weight": each.weight} | flat(step.model_dump())
                for each in (*self.scenarios, *filter(None, [self.weighted]))
                for step in each.steps
            ]
        )
