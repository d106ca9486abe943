"""A release refuses the model versions that a later one stored, as after a rollback or in a rolling upgrade."""

import psycopg
import pytest

from app.store.models import FORMAT
from tests.support.histories import csv, random_events

MATRIX = [[0.9, 0.1, 0, 0], [0.1, 0.7, 0.1, 0.1], [0, 0.2, 0.75, 0.05], [0, 0, 0, 1]]
COPY_AS_ACTIVE_VERSION = """
    WITH copy AS (
        INSERT INTO versions (model_id, number, created_at, format, family, period, parameters, options, warnings)
        SELECT model_id, 2, now(), %(format)s, family, versions.period, parameters, options, warnings
        FROM versions JOIN models ON models.id = model_id JOIN portfolios ON portfolios.id = portfolio_id
        WHERE portfolios.name = %(portfolio)s
        RETURNING id, model_id
    )
    INSERT INTO activations (model_id, version_id, created_at) SELECT model_id, id, now() FROM copy
"""


@pytest.fixture
def portfolio(api, database_url):
    """A portfolio whose model "m" has a version 1 of this release, and an active version 2 of a later one."""
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    portfolio.model({"family": "ttc", "period": "year", "parameters": {"matrix": MATRIX}})
    with psycopg.connect(database_url) as connection:
        connection.execute(COPY_AS_ACTIVE_VERSION, {"format": FORMAT + 1, "portfolio": portfolio.id})
    yield portfolio
    portfolio.delete(status=204)


def test_a_newer_version_is_refused_wherever_it_would_be_read(portfolio):
    for path in ("", "/m", "/m/versions", "/m/state", "/m/default-probabilities"):
        problem = portfolio.get(f"/models{path}", 409)
        assert problem["code"] == "newer_format"
        assert 'version 2 of model "m"' in problem["detail"]
        assert "upgrade creditcycle" in problem["detail"]


def test_an_upload_that_would_refilter_a_newer_version_stores_nothing(portfolio):
    before = portfolio.all("/batches")
    assert portfolio.post("/events", csv(random_events(8)), 409)["code"] == "newer_format"
    assert portfolio.all("/batches") == before


def test_metrics_and_older_versions_still_work_beside_a_newer_one(api, portfolio):
    assert api.raw("GET", "/metrics").status_code == 200
    assert portfolio.get("/models/m/default-probabilities", version=1)["version"] == 1
    portfolio.put("/models/m/active", {"version": 1})
    assert portfolio.get("/models/m/default-probabilities")["version"] == 1
