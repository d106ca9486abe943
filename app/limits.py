"""What one request may ask for. Each limit is an environment variable: `max_rows` is CREDITCYCLE_MAX_ROWS.

They bind new requests only, so lowering one never locks stored data away.
"""

from functools import cache

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.errors import TooLarge

MOST_GRADES = 100
"""No setting goes beyond this."""


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CREDITCYCLE_", env_ignore_empty=True)

    max_upload_bytes: PositiveInt = 1 << 30
    max_body_bytes: PositiveInt = 8 << 20
    max_unpacked_bytes: PositiveInt = 2 << 30
    max_rows: PositiveInt = 20_000_000
    max_cells: PositiveInt = 400_000_000
    max_columns: PositiveInt = 2000
    max_json_depth: PositiveInt = 16
    max_grades: int = Field(40, ge=2, le=MOST_GRADES)
    max_span_years: PositiveInt = 130
    max_read_seconds: PositiveInt = 300
    max_job_seconds: PositiveInt = 3600
    max_scenario_years: PositiveInt = 300
    max_path_years: PositiveInt = 200_000


@cache
def limits() -> Limits:
    return Limits()


def over(name: str, what: str) -> TooLarge:
    """`what` has {} where the limit goes."""
    bound = f"{getattr(limits(), name):,}"
    return TooLarge(
        "too_large", f"{what.replace('{}', bound)}; the service's CREDITCYCLE_{name.upper()} sets this limit"
    )


def require_within(name: str, amount: float, what: str) -> None:
    if amount > getattr(limits(), name):
        raise over(name, what)
