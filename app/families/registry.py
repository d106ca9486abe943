"""The families that users can name."""

from app.errors import Invalid, suggestion
from app.families.base import Model
from app.families.factor.model import Factor
from app.families.hidden_classes.model import HiddenClasses
from app.families.market_factor.model import MarketFactor
from app.families.regime.cohort import Regime
from app.families.regime.intensity import RegimeIntensity
from app.families.trailing import Trailing
from app.families.ttc import Ttc

_ALL: list[type[Model]] = [Ttc, Trailing, Regime, RegimeIntensity, MarketFactor, Factor, HiddenClasses]
FAMILIES = {family.name: family for family in _ALL}
DEFAULT_FAMILY = Regime.name
DEFAULT_WITH_INDEX = MarketFactor.name


def family_named(name: str) -> type[Model]:
    if name not in FAMILIES:
        advice = suggestion(name, FAMILIES) or f"; the families are {', '.join(FAMILIES)}"
        raise Invalid("unknown_family", f'"{name}" is not a model family{advice}')
    return FAMILIES[name]
