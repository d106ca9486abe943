"""An example for each route of the OpenAPI document. A test checks each against its schema."""

from typing import Any

_TIMESTAMP = "2024-04-02T06:00:00.123456Z"
_GRADES = ["strong", "weak", "D"]
_CALM = [[0.99, 0.009, 0.001], [0.02, 0.97, 0.01], [0.0, 0.0, 1.0]]
_STRESSED = [[0.97, 0.027, 0.003], [0.01, 0.95, 0.04], [0.0, 0.0, 1.0]]
_ONE_YEAR_MATRIX = [[0.85, 0.12, 0.03], [0.14, 0.67, 0.19], [0.0, 0.0, 1.0]]
_REGIMES = {"regimes": {"filtered": [0.3, 0.7], "next": [0.355, 0.645]}}
_NEW_PORTFOLIO = {"id": "corporates", "scale": {"grades": _GRADES, "aliases": {"watch": "weak"}}}
_PORTFOLIO = _NEW_PORTFOLIO | {
    "period": None,
    "description": None,
    "grades": _GRADES,
    "holds": "events",
    "first_date": "2010-01-04",
    "through": "2024-04-01",
    "obligors": 1250,
    "created_at": _TIMESTAMP,
    "known_at": _TIMESTAMP,
}
_NO_ROWS = {"added": 0, "unchanged": 0, "corrected": 0, "skipped": 0}
_AMENDMENT: dict[str, Any] = _NO_ROWS | {
    "batch": 8,
    "through": "2024-04-01",
    "known_at": _TIMESTAMP,
    "warnings": [],
    "errors": [],
    "reading": None,
}
_CHANGE: dict[str, Any] = {"before": 0.15, "after": 0.19, "change": 0.04, "obligors_before": 410, "obligors_after": 425}
_CHANGE["parts"] = {"time": 0.01, "ratings": 0.03} | dict.fromkeys(
    ("index", "covariates", "corrections", "version", "policy"), 0.0
)
_NEW_MODEL = {
    "family": "regime",
    "period": "month",
    "parameters": {"initial": [0.5, 0.5], "switching": [[0.95, 0.05], [0.1, 0.9]], "matrices": [_CALM, _STRESSED]},
}
_MODEL = _NEW_MODEL | {
    "id": "cycle",
    "version": 2,
    "active": True,
    "protected": False,
    "created_at": _TIMESTAMP,
    "grades": _GRADES,
    "options": {"shrinkage": 5.0},
    "fit": {"log_likelihood": -8123.4, "converged": True, "from": "2010-02-01", "to": "2024-03-31"},
    "warnings": [],
}
_CALIBRATION = {"family": "regime", "period": "month", "from": "2010-01-01", "options": {"regimes": 2}}
_SCHEDULE = {"every": "quarter", "calibration": {"family": "auto", "policy": {"max_pd_ratio": 1.5}}}
_BACKTEST = {"models": {"cycle": {"family": "regime"}}, "start": "2015-01-01", "refit": "year"}
_OTHER_BACKTEST = {
    "job": "5d1c2b9e-3f47-4e0a-8b6d-92a7c41e0f35",
    "label": "cycle",
    "finished_at": _TIMESTAMP,
    "differences": [{"setting": "regimes", "backtest": 3, "version": 2}],
}
_DEFAULTS = {"obligors": 200, "defaults": 8, "pd": 0.02}
_GREEN = {"p_value": 1.0, "light": "green"}
_PD_TEST = _DEFAULTS | {
    "jeffreys": {"p_value": 0.032, "light": "amber"},
    "binomial": {"p_value": 0.0493, "light": "amber"},
}
_COHORT_TEST = _PD_TEST | {"default_rate": 0.04}
_COHORT_TESTS: dict[str, Any] = {"grades": {"strong": None, "weak": _COHORT_TEST}, "portfolio": _COHORT_TEST}
_VALIDATED_YEAR = _COHORT_TESTS | {
    "start": "2023-04-01",
    "end": "2024-03-31",
    "sample": "in",
    "population": {"strong": 0, "weak": 200},
    "withdrawn": 0,
    "discrimination": {"auc": 0.5, "sd": 0.0, "against_initial": None},
    "concentration": {"herfindahl": 1.0, "variation": 1.0, "against_initial": {"p_value": 0.5, "light": "green"}},
    "shift_from_initial": {"psi": 0.0, "light": "green"},
    "shift_from_previous": None,
    "migrations": {"counts": [[0, 0, 0, 0], [0, 192, 8, 0]], "upper_bandwidth": None, "lower_bandwidth": None}
    | {"stability": [[None, None], [_GREEN | {"z": 69.3}, None]], "warnings": []},
}
_JOB = {
    "id": "0b0f6f0e-7c1d-4c7a-9d55-3d1f4e0c2a11",
    "kind": "calibration",
    "portfolio": "corporates",
    "request": _CALIBRATION | {"model": "cycle"},
    "status": "queued",
    "created_by": "risk-batch",
    "progress": 0.0,
    **dict.fromkeys(("error", "error_code", "result", "started_at", "finished_at")),
    "created_at": _TIMESTAMP,
}
_PROVENANCE = {
    "model": "cycle",
    "family": "regime",
    "period": "month",
    "version": 2,
    "known_at": _TIMESTAMP,
    "as_of": "2024-03-31",
    "provisional": False,
    "ratings_through": "2024-03-31",
    "in_sample": False,
    "stale": False,
    "warnings": [],
}
_HORIZONS = _PROVENANCE | {"start": "2024-03-31", "horizons": ["1y", "2y"], "ends": ["2025-03-31", "2026-03-31"]}
_STRONG = {"cumulative": [0.03, 0.07], "marginal": [0.03, 0.04], "conditional": [0.03, 0.0412]}
_WEAK = {"cumulative": [0.19, 0.31], "marginal": [0.19, 0.12], "conditional": [0.19, 0.1481]}
_PDS: dict[str, Any] = {name: {"strong": _STRONG[name], "weak": _WEAK[name]} for name in _WEAK}
_SCENARIOS: list[dict[str, Any]] = [
    {"name": "central", "weight": 0.7},
    {"name": "recession", "weight": 0.3, "regimes": [1, 1], "step": "1y"},
]
_PROVISION = {"rows": 1, "exposure": 1000, "twelve_month": 83.8, "lifetime": 134.7, "provision": 83.8}
_STEPS = [
    {"horizon": "0q", "end": "2024-03-31", "mix": {"strong": 0, "weak": 1, "D": 0}, "defaults": 0}
    | {"defaults_by_grade": {"strong": 0, "weak": 0}, "loss": 0, "exposure": 1000, "provision": 83.8},
    {"horizon": "1q", "end": "2024-06-30", "mix": {"strong": 0.06, "weak": 0.89, "D": 0.05}, "defaults": 0.05}
    | {"defaults_by_grade": {"strong": 0, "weak": 0.05}, "loss": 22.5, "exposure": 1000, "provision": 98.1},
]
_OUTLOOK = {"matrix": _ONE_YEAR_MATRIX, "default_probabilities": {"strong": 0.03, "weak": 0.19}, "portfolio_pd": 0.07}
_AUDIT_ENTRY = {
    "id": 41,
    "at": _TIMESTAMP,
    "actor": "model-risk",
    "action": "version.activate",
    "portfolio": "corporates",
} | {
    "details": {"model": "cycle", "version": 2},
    "request_id": "3f9c2a71b0de-118",
}
_OBLIGOR = {
    "obligor": "acme",
    "grade": "weak",
    "rating": "watch",
    "rated_on": "2024-03-15",
    "grade_since": "2024-03-15",
    "previous_grade": "strong",
    **_WEAK,
}


def _page(item: dict[str, Any]) -> dict[str, Any]:
    return {"items": [item], "next_cursor": None}


def _upload(*roles: str) -> dict[str, Any]:
    reading = {"format": "csv", "encoding": "utf-8", "separator": ",", "date_format": "YYYY-MM-DD", "rows": 12}
    return _AMENDMENT | {"added": 11, "unchanged": 1, "reading": reading | {"columns": {role: role for role in roles}}}


_BATCHES = _page(
    _NO_ROWS
    | {
        "id": 7,
        "kind": "events",
        "sent_by": "risk-batch",
        "added": 11,
        "created_at": _TIMESTAMP,
        "idempotency_key": "daily-2024-03-15",
    }
    | {"content_hash": "9f2c" * 16, "through": "2024-03-15", "undoes": None, "undone_by": None}
)
_SERIES = {
    "id": "topix",
    "index": True,
    "first_date": "2001-06-25",
    "through": "2024-04-01",
    "last_close": 2721.22,
    "frequency": "day",
    "header": None,
    "known_at": _TIMESTAMP,
}
_SENSITIVITY_OUTCOME = {"log_likelihood": -8123.4, "default_probabilities": {"strong": 0.03, "weak": 0.19}}
_MARKET_PROVENANCE = _PROVENANCE | {"family": "market_factor", "period": "day"}

PROBLEM = {
    "title": "Unprocessable Entity",
    "status": 422,
    "detail": 'line 3: "waek" is not on this scale; did you mean "weak"?',
    "code": "invalid_rows",
    "errors": [{"row": 3, "column": "rating", "value": "waek", "message": '"waek" is not on this scale'}],
    "errors_total": 1,
}

REQUESTS: dict[str, Any] = {
    "protect_model": {"protected": True},
    "run_scenarios": {"horizons": "1y,2y", "scenarios": _SCENARIOS},
    "create_portfolio": _NEW_PORTFOLIO,
    "set_through": {"through": "2024-04-01"},
    "put_model": _NEW_MODEL,
    "activate_version": {"version": 1},
    "calibrate": _CALIBRATION,
    "put_schedule": _SCHEDULE,
    "backtest": _BACKTEST,
    "validate_pds": {"grades": {"weak": _DEFAULTS}},
    "validate_migrations": {"counts": [[90, 10, 0], [20, 70, 10]]},
    "find_generator": {"matrix": [[0.9, 0.1], [0, 1]], "method": "least_squares"},
    "find_transition": {"matrix": [[0.9, 0.1], [0, 1]], "horizon": "6m"},
    "merge_grades": {"matrix": _ONE_YEAR_MATRIX, "into": ["live", "live", "D"], "weights": [3, 1]},
}

ANSWERS: dict[str, Any] = {
    "create_portfolio": _PORTFOLIO,
    "list_portfolios": _page(_PORTFOLIO),
    "get_portfolio": _PORTFOLIO,
    "upload_events": _upload("obligor", "date", "rating"),
    "upload_counts": _upload("period", "from", "to", "count"),
    "list_events": _page(
        {"obligor": "acme", "date": "2024-03-15", "rating": "watch", "grade": "weak", "status": "current"}
        | {"batch": 7, "sent_at": _TIMESTAMP, "sent_by": "risk-batch", "idempotency_key": "daily-2024-03-15"}
    ),
    "retract_event": _AMENDMENT,
    "list_batches": _BATCHES,
    "undo_batch": _AMENDMENT,
    "set_through": _AMENDMENT,
    "get_empirical": {
        "method": "cohort",
        "grades": ["pool", "D"],
        "from": "2010-01-01",
        "to": "2023-12-31",
        "period": "year",
        "counts": [[98, 2], [0, 0]],
        "matrix": [[0.98, 0.02], [0.0, 1.0]],
        "intervals": {"lower": [[0.9296, 0.0024], [0.0, 1.0]], "upper": [[0.9976, 0.0704], [0.0, 1.0]]},
        "default_probabilities": {"pool": {"value": 0.02, "lower": 0.0024, "upper": 0.0704}},
        "confidence": 0.95,
        "mobility_index": 0.0141,
        "defaults_left_out": 0,
        "warnings": [],
    },
    "list_families": _page(
        {"id": "ttc", "default_period": "month", "parameters": {"type": "object"}, "options": {"type": "object"}}
    ),
    "list_models": _page(_MODEL),
    "put_model": _MODEL | {"fit": None},
    "upload_tables": _MODEL
    | {"family": "ttc", "period": "year", "parameters": {"matrix": _ONE_YEAR_MATRIX}, "options": {}, "fit": None},
    "get_model": _MODEL,
    "list_versions": _page(_MODEL),
    "activate_version": _MODEL,
    "calibrate": _JOB,
    **dict.fromkeys(("put_schedule", "get_schedule"), _SCHEDULE | {"next_run": "2024-07-01", "last_job": None}),
    "backtest": _JOB | {"kind": "backtest", "request": _BACKTEST},
    "validate_pds": {"grades": {"weak": _PD_TEST}, "portfolio": _PD_TEST},
    "validate_migrations": {"upper_bandwidth": 1.0, "lower_bandwidth": 1.0, "warnings": []}
    | {"stability": [[None, {"z": 13.33, **_GREEN}], [{"z": 6.2, **_GREEN}, None]]},
    "list_jobs": _page(_JOB),
    "get_job": _JOB | {"status": "running", "progress": 0.4, "stage": "Fitting regime", "started_at": _TIMESTAMP},
    "cancel_job": _JOB | {"status": "cancelled", "finished_at": _TIMESTAMP},
    "get_state": _PROVENANCE
    | _REGIMES
    | {"log_likelihood": -8123.4, "impossible_events": 0}
    | {"lever_shares": {"regimes": 1.0, "one_in": 1.0}},
    "get_history": _PROVENANCE
    | _page(
        {"period": "2024-03", "as_of": "2024-03-31", "obligors": 1000, "log_likelihood": -171.2, **_REGIMES}
        | {"observed": {"downgrade": 0.012, "upgrade": 0.006, "default": 0.017}}
        | {"predicted": {"downgrade": 0.009, "upgrade": 0.007, "default": 0.014}}
    ),
    "get_transition_matrix": _PROVENANCE
    | {"start": "2024-03-31", "horizon": "1y", "end": "2025-03-31", "grades": _GRADES, "matrix": _ONE_YEAR_MATRIX},
    "get_default_probabilities": _HORIZONS
    | _PDS
    | {"intervals": {"0.95": {"strong": [0.05, 0.11], "weak": [0.24, 0.38]}}}
    | {"prudent_bounds": {"confidence": 0.9, "one_year": {"strong": 0.08}}},
    "run_scenarios": _HORIZONS
    | {"grades": _GRADES, "base": {"name": "base"} | _PDS, "weighted": {"name": "weighted"} | _PDS}
    | {"scenarios": [{"name": each["name"], "weight": each["weight"]} | _PDS for each in _SCENARIOS]},
    "compute_losses": _PROVENANCE
    | {"start": "2024-03-31", "standard": "ifrs9", "total": _PROVISION, "stages": {"1": _PROVISION}}
    | {"lifetime_by_year": [83.8, 50.9], "reading": _upload("grade", "exposure")["reading"]},
    "run_projections": _PROVENANCE
    | {"start": "2024-03-31", "step": "1q", "horizon": "1q", "scenarios": [{"name": "base", "steps": _STEPS}]},
    "preview_file": {
        "kind": "ratings",
        "has_notches": True,
        "scale": "letter",
        "holds": "events",
        "added": 12,
        "reading": _upload("obligor", "date", "rating")["reading"],
    },
    "protect_model": {"protected": True},
    **dict.fromkeys(("list_audit", "list_portfolio_audit"), _page(_AUDIT_ENTRY)),
    "get_outlook": _PROVENANCE
    | {
        "start": "2024-03-31",
        "horizon": "1y",
        "end": "2025-03-31",
        "grades": _GRADES,
        "obligors": dict.fromkeys(_GRADES[:-1], 400),
        "empty_grades": [],
        "stress": 1.4,
        "level": "stressed",
    }
    | {"point_in_time": _OUTLOOK, "through_the_cycle": _OUTLOOK, "levers": ["regimes"]},
    "get_changes": _PROVENANCE
    | {"start": "2024-03-31", "horizon": "1y", "since": _PROVENANCE | {"as_of": "2023-12-31"}}
    | {"grades": {"weak": _CHANGE}, "portfolio": _CHANGE | {"parts": _CHANGE["parts"] | {"mix": 0.0}}}
    | {"days": [{"date": "2024-02-29", "change": 0.04, "downgrades": 31, "upgrades": 4, "defaults": 12}]},
    "list_obligors": _HORIZONS | _page(_OBLIGOR),
    "get_obligor": _HORIZONS | _OBLIGOR,
    "list_series": _page(_SERIES),
    "get_series": _SERIES,
    "upload_series": {"series": {"gdp": _upload("time", "value")}},
    "upload_ticks": _upload("time", "value"),
    "list_ticks": _page(
        {
            "time": "2024-04-01",
            "date": "2024-04-01",
            "value": 2721.22,
            "status": "current",
            "batch": 9,
            "sent_at": _TIMESTAMP,
        }
    ),
    "retract_tick": _AMENDMENT,
    "list_series_batches": _BATCHES,
    "undo_series_batch": _AMENDMENT,
    "get_contagion": _MARKET_PROVENANCE
    | _page(
        {"date": "2024-03-15", "grade": "weak", "defaults": 1}
        | {"before": {"strong": 0.011, "weak": 0.19}, "after": {"strong": 0.012, "weak": 0.21}}
    ),
    "get_bayes_factor": _MARKET_PROVENANCE
    | {"index": "topix", "returns": 3500, "log_bayes_factor": 1.6, "bayes_factor": 4.95}
    | {"favours": "index", "strength": "positive", "against_random_walk": 1.2},
    "get_sensitivity": _MARKET_PROVENANCE
    | {"change": 0.2, "horizon": "1y", "base": _SENSITIVITY_OUTCOME}
    | {"items": [{"parameter": "mean_reversion", "lowered": _SENSITIVITY_OUTCOME, "raised": _SENSITIVITY_OUTCOME}]},
    "get_lifetimes": _PROVENANCE
    | {
        "family": "hidden_classes",
        "occupancy": {"classes": ["sound", "weak"], "mean": [1.5, 0.5], "sd": [0.61, 0.61], "engine": "closed_form"},
        "items": [
            {"horizon": "1y", "end": "2025-03-31", "survival": 0.9, "kth_default": {"1": 0.19}}
            | {"defaults": {"mean": 0.2, "quantiles": {"0.5": 0}, "first": 0, "probabilities": [0.81, 0.18, 0.01]}}
        ],
    },
    "get_validation": _PROVENANCE
    | {
        "cohorts": "followed",
        "years": [_VALIDATED_YEAR],
        "all_years": _COHORT_TESTS,
        "initial": {"start": "2023-04-01", "end": "2024-03-31", "auc": 0.5, "population": {"strong": 0, "weak": 1}},
        "backtest": {"job": None, "other": _OTHER_BACKTEST, "outdated": False, "request": _BACKTEST, "reason": None},
    },
    "get_report": '<!doctype html>\n<html lang="en">\n<title>Model report: corporates, cycle, version 2</title>\n',
    "find_generator": {"generator": [[-0.10536, 0.10536], [0.0, 0.0]], "error": 0.0, "exact_exists": True}
    | {"note": "the matrix's logarithm is a generator", "warnings": []},
    "find_transition": {
        "horizon": "6m",
        "matrix": [[0.9487, 0.0513], [0.0, 1.0]],
        "mobility_index": 0.0363,
        "warnings": [],
    },
    "merge_grades": {"grades": ["live", "D"], "matrix": [[0.93, 0.07], [0.0, 1.0]], "warnings": []},
    "check_live": {"status": "live"},
    "check_ready": {"status": "ready"},
    "get_metrics": 'creditcycle_request_seconds_count{route="get_state",status="200"} 12.0\n',
}
