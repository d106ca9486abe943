from contextlib import closing

import psycopg
import pytest

from app.service.operations.verifying import verify
from app.store.postgres.database import Database
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import run

COUNTS = "period,from,to,count\n2020,fair,fair,90\n2020,fair,D,3\n2021,fair,fair,80\n2021,fair,weak,7\n"
OWN = "portfolio_id = %(id)s"
VERSIONS = f"version_id IN (SELECT versions.id FROM versions JOIN models ON models.id = model_id WHERE {OWN})"


@pytest.fixture
def database(api, database_url):
    with closing(Database(database_url)) as database:
        yield database


def damage(database, portfolio, statement):
    with psycopg.connect(database.conninfo) as connection:
        (id,) = connection.execute("SELECT id FROM portfolios WHERE name = %s", [portfolio.id]).fetchone()
        assert connection.execute(statement, {"id": id}).rowcount


def loaded(api):
    p = api.portfolio()
    p.post("/events", csv(random_events(4)))
    p.model(EXAMPLES["regime"])
    return p


def test_every_kind_of_write_leaves_what_the_ledger_gives(api, database):
    p, events = api.portfolio(), list(random_events(5).items())
    assert verify(database, p.id, repair=False) == []
    for name, example in EXAMPLES.items():
        p.model(example, name.replace(" ", "_"))
    batches = [p.post("/events", csv(dict(events[n::3])))["batch"] for n in range(3)]
    assert verify(database, p.id, repair=False) == []
    p.delete(f"/batches/{batches[1]}")
    p.put("/through", {"through": "2021-02-10"})
    assert verify(database, p.id, repair=False) == []
    p.post("/events", csv(dict.fromkeys(dict(events[:9]), "weak")), through="2022-03-31")
    assert verify(database, p.id, repair=False) == []


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (f"UPDATE histories SET grades[1] = 3 WHERE {OWN} AND obligor = 'o1'", 'history of "o1" differs'),
        ("INSERT INTO histories VALUES (%(id)s, 'ghost', '{1}', '{1}')", '"ghost" has no basis'),
        (f"DELETE FROM tallies WHERE {OWN} AND period = 'year'", "tally of the year 2020 is missing"),
        ("UPDATE portfolios SET obligors = 5 WHERE id = %(id)s", "obligors is 5, and the ledger gives 80"),
        ("UPDATE portfolios SET through = '2020-01-01' WHERE id = %(id)s", "through is 2020-01-01"),
        (f"DELETE FROM checkpoints WHERE {VERSIONS}", 'state of "m", version 1'),
        (
            f"UPDATE checkpoints SET position = position::jsonb || '{{\"log_likelihood\": -1.5}}' WHERE {VERSIONS}",
            "differs",
        ),
    ],
)
def test_damage_is_named_and_repaired(api, database, statement, words):
    p = loaded(api)
    state = p.get("/models/m/state")
    damage(database, p, statement)
    found = verify(database, p.id, repair=False)
    assert any(words in difference for difference in found), found
    assert verify(database, p.id, repair=True) == found
    assert verify(database, p.id, repair=False) == []
    assert p.get("/models/m/state", version=1) == state


def test_the_command_on_a_portfolio_of_counts(api, database, database_url):
    p = api.portfolio(period="year")
    p.post("/counts", COUNTS)
    command = ("verify", "--database-url", database_url, "--portfolio", p.id)
    damage(database, p, f"DELETE FROM tallies WHERE {OWN}")
    repairing, after = run(*command, "--repair"), run(*command)
    assert (repairing.returncode, repairing.stdout.count("is missing")) == (1, 2)
    assert (after.returncode, after.stdout) == (0, "Checked 1 portfolio: 0 differences.\n")
    assert [entry["actor"] for entry in p.all("/audit", action="portfolio.repair")] == ["(local)"]
