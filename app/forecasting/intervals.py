"""Intervals for a served forecast, from the draws of its version's parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.schema import Json
from app.modelling.capabilities import AveragesPaths
from app.modelling.family import Model
from app.modelling.options import CommonOptions

_MOST_PATHS = 256


def drawn_model(family: type[Model], draw: Json, version: Model) -> Model:
    """Build a stored draw of a `family`, to be served under the common options of its version, such as the policy."""
    common = version.options.model_dump(mode="json", include=set(CommonOptions.model_fields))
    own = {name: value for name, value in draw["options"].items() if name not in CommonOptions.model_fields}
    model = family(version.scale, version.period, draw["parameters"], own | common)
    return model.with_at_most(_MOST_PATHS) if isinstance(model, AveragesPaths) else model


def bounds_of(by_draw: Floats, levels: Sequence[float]) -> Floats:
    """Return [levels, ...] the quantiles of the forecasts [N, ...] of N draws.

    The k-th smallest stands at the level k / (N + 1), the chance that one more draw falls below it. So few draws make
    an interval noisier, and not narrower.
    """
    return np.quantile(by_draw, levels, axis=0, method="weibull")


def level_notices(draws: int, levels: Sequence[float]) -> Iterator[Notice]:
    if beyond := [f"{level:g}" for level in levels if round(min(level, 1 - level) * (draws + 1), 9) < 1]:
        finding = f"{draws} draws do not reach the level {', '.join(beyond)}, so the most extreme draw stands for it"
        yield Notice("too_few_draws", f"{finding}; calibrate with more parameter_draws")
