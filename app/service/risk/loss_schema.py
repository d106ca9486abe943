"""What a request for losses holds, and its answer."""

from datetime import date
from typing import Annotated, Literal

import orjson
from pydantic import BeforeValidator, Field

from app.core.complaints import described
from app.core.schema import Label, Strict, absent
from app.forecasting.scenarios import Scenarios
from app.intake.options import Reading
from app.intake.readers.exposures import ExposureOptions
from app.losses.distribution import Law
from app.losses.provisions import Standard
from app.losses.staging import Staging
from app.service.common.fields import JOINED
from app.service.common.tables import Record, Tabular
from app.service.forecasts.start import Forecast, ForecastQuery
from app.service.risk.scenario_files import Weights

_LEVELS_PATTERN = described(
    r"^0?\.[1-9][0-9]{0,4}(,0?\.[1-9][0-9]{0,4}){0,19}$",
    "up to 20 levels from 0.1 to 0.99999 with commas between them, such as 0.95,0.99",
)
_FACTORS_PATTERN = described(
    r"^[0-9]{1,2}(\.[0-9]{1,17})?(,[0-9]{1,2}(\.[0-9]{1,17})?){0,19}$",
    "numbers with commas between them, such as 1,1.2",
)
MAX_SIMULATIONS = 2_000_000
ListedScenarios = Annotated[
    Scenarios | None, BeforeValidator(lambda given: orjson.loads(given) if isinstance(given, str) else given)
]


class BookQuery(ForecastQuery, ExposureOptions, Staging):
    """What losses and projections both take."""

    lgd: Annotated[float, Field(ge=0, le=1)] | None = None
    """For rows that have none, like the next five."""
    maturity: Annotated[float, Field(ge=0, le=100)] | None = None
    """Years from the forecast's start. It is also the expected life of a loan whose date of maturity has passed."""
    discount_rate: Annotated[float, Field(ge=-0.5, le=1)] | None = None
    """The effective yearly rate. CECL needs none."""
    amortisation: Literal["bullet", "linear", "annuity"] = "bullet"
    """An `annuity` is repaid by the tape's monthly instalments, or else by level ones at its interest rate."""
    ccf: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of an undrawn limit that is drawn by the time of default."""
    prepayment: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of loans that are repaid early each year."""
    standard: Standard = "ifrs9"
    """`cecl` provides for lifetime losses in every stage."""
    weights: Weights | None = None
    """One for each scenario, in order."""
    lgd_factors: Annotated[str, Field(pattern=_FACTORS_PATTERN), JOINED] | None = None
    """One for each scenario, in order. It multiplies every LGD, up to 1."""
    time: Label | None = None
    """The column of dates or periods in files of scenarios, if its name is unusual."""


class LossQuery(BookQuery):
    by: Label | None = None
    """A column of the tape, such as a sector, for each of whose values there is a total."""
    detail: bool = True
    """List each exposure."""
    distribution: bool = True
    horizon: str = "1y"
    """Of the distribution."""
    levels: Annotated[str, Field(pattern=_LEVELS_PATTERN), JOINED] = "0.95,0.99,0.999"
    paths: Annotated[int, Field(ge=100, le=MAX_SIMULATIONS)] = 16_384
    """Of the hidden state."""
    simulations: Annotated[int, Field(ge=100, le=MAX_SIMULATIONS)] | None = None
    """Of the obligors' fates. By default eight a path, or fewer for a very large book."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class LossRequest(LossQuery):
    scenarios: ListedScenarios = None
    """With weights. In a form, as JSON or as files."""


class Provision(Strict):
    exposure: float
    twelve_month: float
    lifetime: float
    provision: float
    """The one of those two that the standard and the stage ask for."""


class StageTotal(Provision):
    rows: int


class ScenarioTotal(Provision):
    name: str
    weight: float
    lifetime_by_year: list[float]


class _Loan(Strict):
    row: int
    loan: str | None
    obligor: str | None
    grade: str
    """For a loan with a PD of its own, the grade whose PD is nearest."""
    pd: float
    """Over one year, weighted over the scenarios."""
    stage: int
    reason: str
    """For the stage."""


class LoanLoss(Provision, _Loan):
    pass


class Distribution(Strict):
    """Of today's stage 1 and 2 exposures, held unchanged to the horizon, and not discounted."""

    horizon: str
    end: date
    paths: int
    simulations: int
    defaults: Law
    loss: Law


class LossAnswer(Forecast, Tabular):
    standard: str
    total: StageTotal
    without_overlay: StageTotal | None = absent()
    """The total without the `overlay`, at the stages that the loans would then have."""
    stages: dict[str, StageTotal]
    lifetime_by_year: list[float]
    """The total `lifetime` loss, by the year of default. That of stage 3 is in the first."""
    groups: dict[str, StageTotal] | None = absent()
    """For each value of the column `by`."""
    scenarios: list[ScenarioTotal] | None = absent()
    """Each at the stages of the weighted forecast."""
    distribution: Distribution | None = absent()
    exposures: list[LoanLoss] | None = absent()
    reading: Reading

    def records(self) -> list[Record]:
        if self.exposures:
            return self.stamped([each.model_dump() for each in self.exposures])
        kind, totals = ("group", self.groups) if self.groups else ("stage", self.stages)
        return self.stamped([{kind: name} | total.model_dump() for name, total in totals.items()])
