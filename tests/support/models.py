"""A small example of each family. The suite of laws runs over these."""

import numpy as np
from scipy import stats

from app.families.registry import families
from app.ratings.matrices import kind_masks
from app.ratings.periods import Period
from tests.support.histories import SCALE

CALM = [[0.97, 0.025, 0.004, 0.001], [0.03, 0.94, 0.025, 0.005], [0.01, 0.06, 0.91, 0.02], [0, 0, 0, 1]]
STRESSED = [[0.92, 0.06, 0.015, 0.005], [0.01, 0.9, 0.07, 0.02], [0.002, 0.02, 0.908, 0.07], [0, 0, 0, 1]]
GENERATOR = [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]]
POPULATION = np.array([3000.0, 3000, 2000, 0])

LOADINGS = [[0, 0.4, 0.4, 0.5], [-0.3, 0, 0.4, 0.6], [-0.3, -0.3, 0, 0.5], [0, 0, 0, 0]]
MARKET = {"generator": GENERATOR, "loadings": LOADINGS, "mean_reversion": 2.0, "volatility": 2.0, "index": None}
DENSE_GRID = np.linspace(-9, 9, 1801)

HAZARDS = [[0.001] * 9 + [0.1, 0.3, 0.6, 0.9], [0.001] * 3 + [0.2, 0.6] + [0.9] * 8]
POOL = {"classes": ["sound", "fair", "frail"], "initial": [0.6, 0.3, 0.1], "generator": GENERATOR, "contagion": 1.5}
THRESHOLDS = [[-1.9, -2.6, -3.1], [1.9, -1.9, -2.6], [2.3, 1.5, -2.05]]
LOG_RATES = np.where(np.array(GENERATOR) > 0, np.log(np.abs(GENERATOR) + 1e-300), None).tolist()
BY_KIND = (kind_masks(4) * np.array([0.5, -0.3, 0.6])[:, None, None]).tolist()
LINKS = {
    "default_probit": {"intercepts": [-2.9, -2.4, -1.9], "loadings": [0.25], "persistence": [0.7]},
    "two_factor_probit": {
        "intercepts": [-2.9, -2.4, -1.9],
        "thresholds": [row[:2] for row in THRESHOLDS],
        "loadings": [0.25, 0.15],
        "persistence": [0.7, 0.8],
        "correlation": [[1, 0.4], [0.4, 1]],
    },
    "z_shift": {"thresholds": THRESHOLDS, "loadings": [0.2], "persistence": [0.8]},
    "ordered_probit": {
        "thresholds": [0, -1, -1.6],
        "intercepts": [0.9, -0.5, -1.25],
        "scales": [0.55, 0.35, 0.2],
        "loadings": [[0.1, 0.08, 0.04]],
        "persistence": [0.8],
    },
    "logit": {
        "intercepts": [[None if cell is None else cell - 2 for cell in row] for row in LOG_RATES],
        "loadings": [np.sum(BY_KIND, axis=0).tolist()],
        "persistence": [0.8],
    },
    "intensity": {
        "intercepts": LOG_RATES,
        "loadings": BY_KIND,
        "persistence": [0.85, 0.7, 0.9],
        "correlation": [[1, 0.5, 0.6], [0.5, 1, 0.3], [0.6, 0.3, 1]],
    },
}


def factor_model(link, options=(), **changes):
    parameters = LINKS[link] | changes
    options = {"link": link, "factors": len(parameters["persistence"]), **dict(options)}
    return {"family": "factor", "period": "month", "parameters": parameters, "options": options}


EXAMPLES = {
    **{f"factor {link}": factor_model(link) for link in LINKS},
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
    "regime durations": {
        "family": "regime",
        "period": "month",
        "parameters": {
            "initial": [0.6, 0.4],
            "switching": [[0, 1], [1, 0]],
            "matrices": [CALM, STRESSED],
            "durations": HAZARDS,
        },
        "options": {"durations": True},
    },
    "regime_by_move": {
        "family": "regime_by_move",
        "period": "month",
        "parameters": {
            "matrix": CALM,
            "chains": [
                {"move": move, "initial": [0.6, 0.4], "switching": [[0.9, 0.1], [0.2, 0.8]], "chances": chances}
                for move, chances in [(["fair", "weak"], [0.025, 0.07]), (["weak", "D"], [0.02, 0.07])]
            ],
        },
    },
    "hidden_classes": {
        "family": "hidden_classes",
        "period": "quarter",
        "parameters": POOL,
        "options": {"particles": 300},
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


def ensemble_of(*names, family="ensemble"):
    members = [{"weight": n + 1} | EXAMPLES[name] for n, name in enumerate(names)]
    members = [{key: value for key, value in member.items() if key != "period"} for member in members]
    options = {"members": [{key: value for key, value in each.items() if key != "parameters"} for each in members]}
    body = {"family": family, "period": "month", "parameters": {"members": members}}
    return body | {"options": options if family == "ensemble" else {}}


EXAMPLES["ensemble"] = ensemble_of("regime", "regime durations")
EXAMPLES["auto"] = ensemble_of("ttc", family="auto")


def market_model(period="day", series="index", **changes):
    index = {"series": series, "sensitivity": 0.3, "volatility": 0.2}
    return {"family": "market_factor", "period": period, "parameters": MARKET | {"index": index} | changes}


def on_a_dense_grid(observations, sensitivity=0.3):
    """The filter of `market_model`, written plainly."""
    x = DENSE_GRID
    persistence = np.exp(-2 * observations.period.years)
    kernel = stats.norm.pdf(x, persistence * x[:, None], np.sqrt(1 - persistence**2)) * (x[1] - x[0])
    rates = np.maximum(GENERATOR, 0) * np.exp(x[:, None, None] * LOADINGS)
    law, evidence = stats.norm.pdf(x) * (x[1] - x[0]), 0
    for period in observations:
        logs = (period.moves * np.log(rates + (rates == 0))).sum(axis=(1, 2)) - rates.sum(axis=2) @ period.exposure
        if gap := period.index_gap:
            logs += stats.norm.logpdf(period.index_return, (np.tanh(-sensitivity * x) - 0.02) * gap, 0.2 * gap**0.5)
        law = law @ kernel * np.exp(logs - logs.max())
        evidence += logs.max() + np.log(law.sum())
        law /= law.sum()
    return law, evidence


def build(body, scale=SCALE):
    return families()[body["family"]](scale, Period(body["period"]), body["parameters"], body.get("options"))


def numbers(value):
    """Every number in an answer, in order."""
    if isinstance(value, dict | list):
        return [number for part in (value.values() if isinstance(value, dict) else value) for number in numbers(part)]
    return [value] if isinstance(value, int | float) else []


def provisional(body, period="month"):
    return body | {"period": period, "options": body.get("options", {}) | {"provisional": True}}


def following(series, link="logit", **options):
    """A factor model that an index pushes, and whose volatility drives its rates too."""
    factors = len(LINKS[link]["persistence"])
    loadings = 0.1 * np.sum(BY_KIND, axis=0)[None] if link in ("logit", "intensity") else np.array([0.05])
    return factor_model(
        link,
        options,
        index_lead={"series": series, "mean": 0.005, "sd": 0.05, "loadings": [-0.3] * factors},
        covariates=[{"series": series, "transform": "volatility"}],
        covariate_model={"mean": [-1.7], "sd": [0.3], "components": [[1]], "persistence": [0.6], "noise": [[0.64]]},
        covariate_loadings=loadings.tolist(),
    )


def pooled(*bodies):
    members = [{name: part for name, part in body.items() if name != "period"} for body in bodies]
    return {"family": "ensemble", "period": "month", "parameters": {"members": members}}
