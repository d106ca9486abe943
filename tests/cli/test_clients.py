import json
import socket
import subprocess
import sys
import uuid

import numpy as np
import pytest

from tests.support.histories import csv, random_events
from tests.support.processes import run

SCALE = ("--scale", "strong,fair,weak,D")


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "ratings.csv"
    path.write_text(csv(random_events(8)))
    return path


def test_load_calibrate_and_forecast_give_what_analyze_gives(api, file):
    name = uuid.uuid4().hex
    service = {"env": {"CREDITCYCLE_URL": api.url}}
    assert "Nothing was stored" in run("load", name, file, *SCALE, "--dry-run", **service).stdout
    api.get(f"/v1/portfolios/{name}", 404)
    assert "Stored as batch" in run("load", name, file, *SCALE, **service).stdout
    assert json.loads(run("load", name, file, "--json", **service).stdout)["added"] == 0
    assert "--family regime" in run("calibrate", name, "m", "-o", "regimes=2", **service).stderr
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 1500).cumsum())
    index = file.with_name("index.csv")
    index.write_text("time,value\n" + "".join(f"{np.datetime64('2019-01-01') + n},{x}\n" for n, x in enumerate(closes)))
    run("load-ticks", name, index, **service)
    fitted = run("calibrate", name, "m", "--index", name, **service).stdout
    assert ("Version 1" in fitted, "Trial forecasts" in fitted) == (True, True)
    served = json.loads(run("forecast", name, "m", "--json", **service).stdout)
    local = json.loads(run("analyze", file, *SCALE, "--index", index, "--json").stdout)
    assert local["parameters"]["members"][-1]["parameters"]["covariates"][0]["transform"] == "volatility"
    assert {grade: [pd] for grade, pd in local["point_in_time"]["default_probabilities"].items()} == served[
        "cumulative"
    ]
    assert f"{100 * served['cumulative']['weak'][0]:.3f}%" in run("forecast", name, "m", **service).stdout
    assert "from \\ to" in run("forecast", name, "m", "--matrix", **service).stdout
    failed = run("calibrate", name, "m", "--to", "2001-01-01", **service)
    assert (failed.returncode, "nobody is at risk" in failed.stderr) == (1, True)


@pytest.mark.parametrize("option", ["cross_loadings=false", "cross_loadings=true", "link=ordered_probit"])
def test_analyze_names_three_factors_after_kinds_of_move_only_if_each_drives_one(file, option):
    result = run("analyze", file, *SCALE, "--family", "factor", "--period", "quarter", "-o", "factors=3", "-o", option)
    assert result.returncode == 0, result.stderr
    table = result.stdout.split("Factors (0 is average")[1].split("\n\n")[0]
    assert ("upgrades" in table) == (option == "cross_loadings=false")


def test_a_bad_file_names_its_lines_and_leaves_no_portfolio(api, file):
    name = uuid.uuid4().hex
    result = run("load", name, file, "--url", api.url)
    assert result.returncode == 1
    assert "line 2" in result.stderr and "line 3" in result.stderr
    api.get(f"/v1/portfolios/{name}", 404)


def test_no_service_is_a_plain_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = run("forecast", "p", "m", "--url", f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert (result.returncode, result.stderr.startswith("error: no answer from")) == (1, True)


def test_help_imports_nothing_heavy():
    code = "import sys, app.cli.main; print({'numpy', 'polars', 'sqlalchemy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
