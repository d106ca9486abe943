"""The options that every family takes. They change what is served, and never the fit or the filter."""

from pydantic import Field

from app.core.schema import Strict, absent


class PdPolicy(Strict):
    floor: float = Field(0, ge=0, lt=1)
    """The least one-year PD. Over t years it is 1 − (1 − floor)^t."""
    monotone: bool = False
    """Raise each grade's PD to the highest of any better grade."""


class CommonOptions(Strict):
    """What every family's options hold."""

    pd_policy: PdPolicy | None = absent()
