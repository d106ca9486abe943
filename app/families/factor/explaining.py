"""The method of `factor` in words, and its parameters with their labels."""

from collections.abc import Iterator, Sequence

from app.core.errors import plural
from app.core.schema import Json
from app.modelling.explanations import Explanation, Labelled, numbered
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.scales import Scale

_LINKS = {
    "default_probit": "A grade's PD is Φ(intercept + signal), and survivors keep their grade.",
    "two_factor_probit": "A grade's PD is Φ(intercept + signal) on the first factor. "
    "A survivor reaches a grade or a worse one with the chance Φ(threshold + signal) on the second.",
    "z_shift": "The signal shifts all thresholds of one through-the-cycle matrix on the normal scale.",
    "ordered_probit": "An obligor reaches a grade or a worse one with the chance "
    "Φ((threshold − intercept + signal) / scale).",
    "logit": "The log odds of each move against staying are its intercept plus the signal.",
    "intensity": "The log rate per year of each move is its intercept plus the signal.",
}
_CELL_LINKS = ("logit", "intensity")
_SOURCE = "He, Khedher and Spreij (2024), and Cousin and Kheliouen (2016)."


def explain(parameters: Json, scale: Scale, covariates: Sequence[str], has_drift: bool) -> Explanation:
    """`parameters` are as they are stored, and `covariates` are their labels."""
    factors = _factor_names(parameters, scale)
    drivers = [plural(len(factors), "hidden autoregressive factor")]
    if covariates:
        drivers.append(f"the covariates ({', '.join(covariates)})")
    sentences = [f"The signal is the loadings times {' and '.join(drivers)}.", _LINKS[parameters["link"]]]
    if parameters.get("tail_weight"):
        sentences.append(
            "Far moves are likelier than that: "
            "a tail weight w turns each z = (threshold − intercept) / scale into asinh(w · z) / w."
        )
    if parameters.get("starting_law"):
        sentences.append("The factors start from a given law, which was not fitted.")
    if index := parameters.get("index_lead"):
        sentences.append(f"The return of {index['series']} pushes the factors of the next period.")
    if has_drift:
        sentences.append("Each move's level also drifts with how often that move was seen lately.")
    components = _components(parameters, covariates)
    tables = [
        *_dynamics(parameters, factors),
        *_covariates(parameters, covariates, components),
        *_link(parameters, scale, factors, components),
    ]
    return Explanation(" ".join(sentences), _SOURCE, [table for table in tables if table.rows and table.columns])


def _factor_names(parameters: Json, scale: Scale) -> list[str]:
    """Number the factors, and say so where one drives only one kind of move."""
    names = numbered("factor", len(parameters.get("persistence") or parameters.get("autoregression") or []))
    if parameters["link"] in _CELL_LINKS:
        for n, loadings in enumerate(parameters.get("loadings") or []):
            kinds = [
                kind for kind, cells in zip(KINDS, kind_masks(scale.size), strict=True) if (cells * loadings).any()
            ]
            if len(kinds) == 1:
                names[n] += f" ({kinds[0]}s)"
    return names


def _dynamics(parameters: Json, factors: Sequence[str]) -> Iterator[Labelled]:
    columns = {}
    if parameters.get("persistence"):
        columns["persistence"] = parameters["persistence"]
    if index := parameters.get("index_lead"):
        columns["push of a return of one standard deviation"] = index["loadings"]
        moments = {"mean": index["mean"], "standard deviation": index["sd"]}
        yield Labelled.of_scalars(f"A period's log return of {index['series']}", moments)
    yield Labelled.of_columns("The factors", factors, columns)
    squares = {
        "correlation": "Correlation of the factors' noises",
        "autoregression": "Autoregression of each row's factor on the columns'",
        "noise_covariance": "Covariance of the factors' noises",
    }
    for name, title in squares.items():
        if parameters.get(name) and (len(factors) > 1 or name != "correlation"):
            yield Labelled(title, factors, factors, parameters[name])
    if law := parameters.get("starting_law"):
        covariances = {f"covariance with {name}": row for name, row in zip(factors, law["covariance"], strict=True)}
        yield Labelled.of_columns("The factors' starting law", factors, {"mean": law["mean"]} | covariances)
    if parameters.get("asset_correlation") is not None:
        yield Labelled.of_scalars("Asset correlation", {"asset correlation": parameters["asset_correlation"]})


def _components(parameters: Json, covariates: Sequence[str]) -> Sequence[str]:
    """Name what the loadings apply to: the standardised covariates, or their principal components."""
    weights = (parameters.get("covariate_model") or {}).get("components", [])
    identity = [[float(row == column) for column in range(len(covariates))] for row in range(len(covariates))]
    return covariates if weights == identity else numbered("component", len(weights))


def _covariates(parameters: Json, covariates: Sequence[str], components: Sequence[str]) -> Iterator[Labelled]:
    if not (model := parameters.get("covariate_model")):
        return
    columns = {"mean": model["mean"], "standard deviation": model["sd"]}
    timing = {"span": "span in periods", "lag_days": "days to publication", "delay": "delay in periods"}
    columns |= {title: [each.get(name) for each in parameters["covariates"]] for name, title in timing.items()}
    yield Labelled.of_columns("The covariates", covariates, columns)
    if components != covariates:
        yield Labelled("Components of the standardised covariates", components, covariates, model["components"])
    noise = {f"noise covariance with {name}": row for name, row in zip(components, model["noise"], strict=True)}
    yield Labelled.of_columns(
        "The covariates' autoregression", components, {"persistence": model["persistence"]} | noise
    )


def _link(parameters: Json, scale: Scale, factors: Sequence[str], components: Sequence[str]) -> Iterator[Labelled]:
    link = parameters["link"]
    drivers = [*factors, *components]
    loadings = [*(parameters.get("loadings") or []), *(parameters.get("covariate_loadings") or [])]
    if link in _CELL_LINKS:
        yield Labelled.of_moves("Intercepts", scale, parameters["intercepts"])
        for driver, cells in zip(drivers, loadings, strict=True):
            yield Labelled.of_moves(f"Loadings on {driver}", scale, cells)
        return

    or_worse = [f"{grade} or worse" for grade in scale.live[1:]] + [scale.grades[-1]]
    if link == "ordered_probit":
        by_grade = {"intercept": parameters["intercepts"], "scale": parameters["scales"]}
        by_grade |= {f"loading on {driver}": row for driver, row in zip(drivers, loadings, strict=True)}
        yield Labelled.of_columns("By grade", scale.live, by_grade)
        yield Labelled.of_columns("Thresholds", or_worse, {"threshold": parameters["thresholds"]})
        if weight := parameters.get("tail_weight"):
            yield Labelled.of_scalars("Tails", {"tail weight": weight})
        return

    if link == "two_factor_probit":
        own_loadings = [[loading, None] if n == 0 else [None, loading] for n, loading in enumerate(loadings)]
        yield Labelled(
            "Loadings", drivers, ["default", "moves"], own_loadings[: len(factors)] + loadings[len(factors) :]
        )
    else:
        yield Labelled.of_columns("Loadings", drivers, {"loading": loadings})
    if link == "z_shift":
        yield Labelled.of_moves("Through-the-cycle matrix of one period", scale, parameters["matrix"], "probability")
    else:
        yield Labelled.of_columns("Intercepts", scale.live, {"intercept": parameters["intercepts"]})
    if thresholds := parameters.get("thresholds"):
        yield Labelled("Thresholds", scale.live, or_worse[: len(thresholds[0])], thresholds)
