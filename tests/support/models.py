"""A small example of each family. The suite of laws runs over these."""

import numpy as np

from app.families.registry import FAMILIES
from app.ratings.periods import Period
from tests.support.histories import SCALE

CALM = [[0.97, 0.025, 0.004, 0.001], [0.03, 0.94, 0.025, 0.005], [0.01, 0.06, 0.91, 0.02], [0, 0, 0, 1]]
STRESSED = [[0.92, 0.06, 0.015, 0.005], [0.01, 0.9, 0.07, 0.02], [0.002, 0.02, 0.908, 0.07], [0, 0, 0, 1]]
GENERATOR = [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]]
POPULATION = np.array([3000.0, 3000, 2000, 0])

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
}


def build(body, scale=SCALE):
    return FAMILIES[body["family"]](scale, Period(body["period"]), body["parameters"], body.get("options"))


def numbers(value):
    """Every number in an answer, in order."""
    if isinstance(value, dict | list):
        return [number for part in (value.values() if isinstance(value, dict) else value) for number in numbers(part)]
    return [value] if isinstance(value, int | float) else []
