"""A small example of each family. The suite of laws runs over these."""

import numpy as np

from app.families.registry import FAMILIES
from app.ratings.periods import Period
from tests.support.histories import SCALE

CALM = [[0.97, 0.025, 0.004, 0.001], [0.03, 0.94, 0.025, 0.005], [0.01, 0.06, 0.91, 0.02], [0, 0, 0, 1]]
STRESSED = [[0.92, 0.06, 0.015, 0.005], [0.01, 0.9, 0.07, 0.02], [0.002, 0.02, 0.908, 0.07], [0, 0, 0, 1]]
GENERATOR = [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]]
POPULATION = np.array([3000.0, 3000, 2000, 0])

LOADINGS = [[0, 0.4, 0.4, 0.5], [-0.3, 0, 0.4, 0.6], [-0.3, -0.3, 0, 0.5], [0, 0, 0, 0]]
MARKET = {"generator": GENERATOR, "loadings": LOADINGS, "mean_reversion": 2.0, "volatility": 2.0, "index": None}

EXAMPLES = {
    "ttc": {"family": "ttc", "period": "quarter", "parameters": {"matrix": CALM}},
    "ttc generator": {
        "family": "ttc",
        "period": "month",
        "parameters": {"generator": GENERATOR},
        "options": {"method": "duration"},
    },
    "trailing": {"family": "trailing", "period": "month", "parameters": {"matrix": CALM, "window": 3}},
    "regime": {
        "family": "regime",
        "period": "month",
        "parameters": {"initial": [0.6, 0.4], "switching": [[0.9, 0.1], [0.2, 0.8]], "matrices": [CALM, STRESSED]},
    },
    "regime_intensity": {
        "family": "regime_intensity",
        "period": "week",
        "parameters": {
            "initial": [0.6, 0.4],
            "switching_rates": [[-1, 1], [2, -2]],
            "generators": [GENERATOR, (2.5 * np.array(GENERATOR)).tolist()],
        },
    },
    "market_factor": {"family": "market_factor", "period": "month", "parameters": MARKET},
    "market_factor particles": {
        "family": "market_factor",
        "period": "week",
        "parameters": MARKET,
        "options": {"engine": "particles", "particles": 2000},
    },
}


def market_model(period="day", series="index", **changes):
    index = {"series": series, "sensitivity": 0.3, "volatility": 0.2}
    return {"family": "market_factor", "period": period, "parameters": MARKET | {"index": index} | changes}


def build(body, scale=SCALE):
    return FAMILIES[body["family"]](scale, Period(body["period"]), body["parameters"], body.get("options"))


def numbers(value):
    """Every number in an answer, in order."""
    if isinstance(value, dict | list):
        return [number for part in (value.values() if isinstance(value, dict) else value) for number in numbers(part)]
    return [value] if isinstance(value, int | float) else []
