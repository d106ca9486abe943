"""Record what this version stores and offers, for later ones to be tested against.

uv run python -m tests.releases.record
"""

import json
import tempfile
from importlib.metadata import version
from pathlib import Path

import typer

from app.cli.main import cli
from app.service.operations.keys import digest
from app.store import keys
from app.store.postgres.database import Database
from app.store.postgres.embedded import running_url
from tests.support.api import GRADES, Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES, market_model
from tests.support.processes import Processes, eventually, run

KEY = "an example key that opens nothing else"
MODELS = ("ttc", "trailing", "regime durations", "regime_intensity", "factor intensity", "factor z_shift", "ensemble")


def flags(command=None, name="creditcycle"):
    """Each command with each of its flags and arguments."""
    command = command or typer.main.get_command(cli)
    found = [name, *(f"{name} {flag}" for each in command.params for flag in (*each.opts, *each.secondary_opts))]
    return found + [
        each for word, sub in getattr(command, "commands", {}).items() for each in flags(sub, f"{name} {word}")
    ]


def fill(api):
    """Store something of every kind, and return the paths whose answers show it."""
    ticks = [{"time": f"{2019 + n // 12}-{n % 12 + 1:02}-15", "value": 100 + n * 37 % 23} for n in range(48)]
    api.post("/v1/series/index/ticks", {"ticks": ticks})
    for id, more in (("events", {}), ("pool", {"period": "year"}), ("deleted", {})):
        api.post("/v1/portfolios", {"id": id, "scale": {"grades": GRADES}, **more}, 201)
    api.delete("/v1/portfolios/deleted", 204)
    p, pool = api.under("/v1/portfolios/events"), api.under("/v1/portfolios/pool")
    p.post("/events", csv(random_events(1)), key="first")
    models = [p.model(EXAMPLES[name], name.replace(" ", "-")) for name in MODELS]
    models += [p.model(market_model("month"), "market"), p.calibrated("auto", options={"index": "index"})]
    before = models[0].get("/state")["known_at"]
    mistake = p.post("/events", "obligor,date,rating\no1,2020-06-01,D")
    p.delete(f"/batches/{mistake['batch']}")
    p.post("/events", "obligor,date,rating\no2,2020-07-01,D")
    models[0].put("", EXAMPLES["regime"] | {"options": {"pd_policy": {"floor": 0.05}}})
    models[0].put("/protection", {"protected": True})
    models[0].put("/schedule", {"every": "year", "first_run": "2199-01-01", "calibration": {"family": "ttc"}})
    p.finished(p.post("/backtests", {"start": "2022-01-01"}, 202))
    pool.post("/counts", "period,grade,obligors,defaults\n2019,fair,12,1\n2020,fair,11,3\n2021,fair,9,0")
    models.append(pool.model(EXAMPLES["hidden_classes"] | {"period": "year"}))
    return [
        *("/v1/portfolios", "/v1/audit", "/v1/series/index/ticks?limit=3", f"{models[0].prefix}/schedule"),
        *(
            p.prefix + path
            for path in ("/batches", "/events?obligor=o1", "/empirical", "/jobs", "/models/ttc/versions")
        ),
        *(each.prefix + path for each in models for path in ("/state", "/default-probabilities?horizons=1y,3y")),
        f"{models[0].prefix}/transition-matrix?known_at={before}",
    ]


def main():
    folder = Path(__file__).with_name(version("creditcycle"))
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, Processes(Path(scratch)) as processes:
        api = Api(processes.serve("--data-dir", "data").url)
        paths, url = fill(api), running_url(Path(scratch, "data"))
        with Database(url).write() as connection:
            keys.add(connection, name="example", hash=digest(KEY.encode()), scope="admin")
        eventually(lambda: api.raw("GET", "/v1/portfolios").status_code == 401)
        api = api.with_key(KEY)
        offered = {"openapi": api.get("/openapi.json"), "families": api.get("/v1/families"), "flags": flags()}
        for name, content in (offered | {"answers": {path: api.get(path) for path in paths}}).items():
            (folder / f"{name}.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")
        run("backup", folder / "backup.zip", "--database-url", url, check=True)


if __name__ == "__main__":
    main()
