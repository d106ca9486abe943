"""What one request may ask for. Each limit is an environment variable: `max_rows` is CREDITCYCLE_MAX_ROWS.

They bind new requests only, so lowering one never locks stored data away.
"""

from functools import cache

from pydantic import Field, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.errors import Invalid, Problem, TooLarge, TooMany
from app.core.schema import refusal

MOST_GRADES = 100
"""No setting goes beyond this."""
_CODES: dict[type[Problem], str] = {TooLarge: "too_large", Invalid: "over_limit", TooMany: "queue_full"}


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CREDITCYCLE_", env_ignore_empty=True)

    max_upload_bytes: PositiveInt = 1 << 30
    max_body_bytes: PositiveInt = 8 << 20
    max_unpacked_bytes: PositiveInt = 2 << 30
    max_expansion: PositiveInt = 4000
    max_line_bytes: PositiveInt = 4 << 20
    max_memory_bytes: PositiveInt = 8 << 30
    max_rows: PositiveInt = 20_000_000
    max_cells: PositiveInt = 400_000_000
    max_columns: PositiveInt = 2000
    max_json_depth: PositiveInt = 16
    max_grades: int = Field(40, ge=2, le=MOST_GRADES)
    max_span_years: PositiveInt = 130
    max_read_seconds: PositiveInt = 300
    max_requests_a_second: PositiveInt = 10_000
    max_heavy_requests: PositiveInt = 4
    max_queued_jobs: PositiveInt = 100
    max_horizons: PositiveInt = 400
    max_horizon_years: int = Field(100, ge=1, le=100)
    max_regimes: int = Field(20, ge=1, le=20)
    max_particles: int = Field(200_000, ge=1, le=200_000)
    max_parameter_draws: PositiveInt = 1000
    max_paths: PositiveInt = 65_536
    max_job_seconds: PositiveInt = 3600
    max_scenario_years: PositiveInt = 300
    max_path_years: PositiveInt = 200_000


@cache
def limits() -> Limits:
    try:
        return Limits()
    except ValidationError as error:
        raise refusal(error.errors(), "setting") from None


def over(name: str, what: str, kind: type[Problem] = TooLarge) -> Problem:
    """Return the refusal for exceeding the limit `name`. `what` is its message, with {} where the limit goes.

    Its `kind` is TooLarge for data that were sent, and Invalid for work that was requested.
    """
    detail = what.replace("{}", f"{getattr(limits(), name):,}")
    return kind(_CODES[kind], f"{detail}; the service's CREDITCYCLE_{name.upper()} sets this limit")


def require_within(name: str, amount: float, what: str, kind: type[Problem] = TooLarge) -> None:
    """Refuse an `amount` above the limit `name`, with the message `what`, which has {} where the limit goes."""
    if amount > getattr(limits(), name):
        raise over(name, what, kind)
