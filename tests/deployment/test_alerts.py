"""Each sample rule fires on what a real service reports when that goes wrong, and on nothing when all is well."""

import signal
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support import servers
from tests.support.api import Api
from tests.support.histories import DAY, csv
from tests.support.jobs import ENDLESS, loaded, under_way
from tests.support.models import EXAMPLES
from tests.support.processes import eventually

RULES = Path(__file__).parents[2] / "docs/alerts.yml"
NAMES = {rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
TODAY = datetime.now(UTC).date()
MINUTES = 30


def scrape(api):
    """Each of our series with its value, as Prometheus would store them."""
    answer = api.raw("GET", "/metrics")
    series = {'up{job="creditcycle"}': int(answer.status_code == 200)}
    for family in text_string_to_metric_families(answer.text if answer.status_code == 200 else ""):
        for sample in family.samples:
            if sample.name.startswith("creditcycle_") and not sample.name.endswith("_created"):
                labels = ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
                series[f"{sample.name}{{{labels}}}"] = sample.value
    return series


def assert_firing(expected, before, after, folder):
    """Take the minute between two scrapes to repeat for half an hour: gauges stay, and counters rise as they did."""

    def values(name, value):
        is_counter = name.partition("{")[0].endswith(("_total", "_count", "_sum", "_bucket"))
        return f"{value:f}+{value - before.get(name, 0) if is_counter else 0:f}x{MINUTES}"

    firing = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected]
    query = 'group by (alertname) (ALERTS{alertstate="firing"})'
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values(name, value)} for name, value in after.items()],
        "promql_expr_test": [{"expr": query, "eval_time": f"{MINUTES}m", "exp_samples": firing}],
    }
    (folder / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    result = subprocess.run(
        [servers.program("promtool"), "test", "rules", folder / "test.yml"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def a_paused_process(service, api, server, name, processes):
    for _ in range(3):
        service.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        service.send_signal(signal.SIGCONT)
        api.get("/health/live")


def a_failing_request(service, api, server, name, processes):
    server.execute("ALTER TABLE series RENAME TO gone", name)
    api.get("/v1/series", 500)
    server.execute("ALTER TABLE gone RENAME TO series", name)


def a_database_that_is_away(service, api, server, name, processes):
    server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    server.execute(f"SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = '{name}'")


def the_last_worker_dying_in_mid_job(service, api, server, name, processes):
    p = loaded(api)
    p.post("/events", "[]", through=TODAY)
    worker = processes.start("worker", "--database-url", server.url(name))
    under_way(api, p.post("/models/m/calibrations", ENDLESS, 202))
    assert scrape(api)["creditcycle_workers{}"] == 1
    worker.kill()
    eventually(lambda: scrape(api)["creditcycle_workers{}"] == 0)


def a_failed_fit(service, api, server, name, processes):
    processes.start("worker", "--database-url", server.url(name))
    p = api.portfolio()
    assert p.finished(p.post("/models/m/calibrations", {"family": "ttc"}, 202))["status"] == "failed"


def old_ratings(service, api, server, name, processes):
    loaded(api)


def a_wave_of_defaults(service, api, server, name, processes):
    p = loaded(api)
    last_month = TODAY.replace(day=1) - DAY
    p.post("/events", csv({(f"o{n}", last_month): "D" for n in range(30)}), through=TODAY)
    p.model(EXAMPLES["regime"])


def nothing(service, api, server, name, processes):
    loaded(api).post("/events", "[]", through=TODAY)


CAUSES = {
    "CreditcycleSlowPolls": a_paused_process,
    "CreditcycleErrors": a_failing_request,
    "CreditcycleDown": a_database_that_is_away,
    "CreditcycleQueueStuck": the_last_worker_dying_in_mid_job,
    "CreditcycleJobFailed": a_failed_fit,
    "CreditcycleDataLate": old_ratings,
    "CreditCycleStressed": a_wave_of_defaults,
}


@pytest.mark.parametrize("alert", [*sorted(NAMES), None])
def test_a_rule_fires_on_its_cause_alone(alert, server, processes, tmp_path):
    name = server.new_database()
    service = processes.serve("--database-url", server.url(name), "--no-worker")
    api = Api(service.url)
    before = scrape(api)
    CAUSES.get(alert, nothing)(service, api, server, name, processes)
    after = scrape(api)
    if alert != "CreditcycleSlowPolls":  # A busy test machine stalls the service too.
        after.pop("creditcycle_stalled_seconds_total{}", None)
    assert_firing([alert] if alert else [], before, after, tmp_path)
