"""Jobs that last long enough to be disturbed."""

from tests.support.histories import csv, random_events
from tests.support.processes import eventually

ENDLESS = {"family": "regime", "period": "day", "options": {"regimes": 8, "starts": 100_000}}
BRIEF = {"family": "regime", "period": "day", "options": {"regimes": 3, "starts": 800}}


def loaded(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio


def under_way(api, job):
    return eventually(lambda: (now := api.job(job).get())["progress"] > 0 and now)
