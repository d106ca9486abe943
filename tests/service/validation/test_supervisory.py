from math import comb

import numpy as np
import pytest
from scipy import integrate


def test_pd_tests_match_their_definitions(api):
    grades = {"a": (500, 0, 0.001), "b": (200, 8, 0.02), "c": (50, 12, 0.1), "empty": (0, 0, 0.3)}
    body = {name: dict(zip(("obligors", "defaults", "pd"), row, strict=True)) for name, row in grades.items()}
    answer = api.post("/v1/validation/pds", {"grades": body})
    assert answer["grades"].pop("empty") is None
    assert [test["jeffreys"]["light"] for test in answer["grades"].values()] == ["green", "amber", "red"]
    assert answer["portfolio"]["pd"] == pytest.approx(9.5 / 750)
    for test in [*answer["grades"].values(), answer["portfolio"]]:
        n, d, pd = test["obligors"], test["defaults"], test["pd"]
        tail = 1 - sum(comb(n, k) * pd**k * (1 - pd) ** (n - k) for k in range(d))
        assert test["binomial"]["p_value"] == pytest.approx(tail)
        # In the angle whose squared sine is the PD, Jeffreys' prior is flat.
        angle = np.linspace(0, 1, 20_001)[:, None] * [np.arcsin(pd**0.5), np.pi / 2]
        below, whole = integrate.simpson(np.sin(angle) ** (2 * d) * np.cos(angle) ** (2 * (n - d)), x=angle, axis=0)
        assert test["jeffreys"]["p_value"] == pytest.approx(below / whole)


def test_migration_tests_on_a_small_table(api):
    answer = api.post("/v1/validation/migrations", {"counts": [[80, 5, 15, 0], [10, 60, 10, 20], [0, 0, 50, 0]]})
    assert answer["upper_bandwidth"] == pytest.approx((5 + 2 * 15 + 10) / (2 * 20 + 10))
    assert answer["lower_bandwidth"] == 1
    # Among 100 obligors, the difference of two cells has the variance (p + q - (p - q)²) / 100.
    assert answer["stability"][0][2]["z"] == pytest.approx(-0.1 / (0.19 / 100) ** 0.5)
    assert answer["stability"][0][2]["light"] == "amber"
    assert answer["stability"][1][0]["z"] == pytest.approx(0.5 / (0.45 / 100) ** 0.5)
    assert answer["stability"][2] == [None] * 3


def test_bandwidths_match_the_example_in_mathworks_manual(api):
    counts = [[10, 8, 15, 9, 10], [11, 9, 13, 9, 8], [0, 10, 10, 11, 10], [0, 0, 9, 11, 11], [0, 0, 0, 11, 10]]
    answer = api.post("/v1/validation/migrations", {"counts": counts})
    assert (round(answer["lower_bandwidth"], 4), round(answer["upper_bandwidth"], 4)) == (0.3306, 0.6066)


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("pds", {"grades": {"a": {"obligors": 1, "defaults": 2, "pd": 0.1}}}, "more than the 1 obligors"),
        ("pds", {"grades": {}}, "no grade has any obligors"),
        ("migrations", {"counts": [[1, 2], [3]]}, "equally long"),
        ("migrations", {"counts": [[0.9, 0.1], [0.2, 0.8]]}, "integer"),
    ],
)
def test_bad_figures_are_refused(api, route, body, cause):
    assert cause in api.post(f"/v1/validation/{route}", body, 422)["detail"]


def test_no_default_is_never_a_warning_light_and_a_default_row_is_noticed(api):
    tiny = api.post("/v1/validation/pds", {"grades": {"AAA": {"obligors": 100, "defaults": 0, "pd": 1e-7}}})
    assert tiny["portfolio"]["jeffreys"]["p_value"] < 0.01
    assert tiny["portfolio"]["jeffreys"]["light"] == "green"
    assert api.post("/v1/validation/migrations", {"counts": [[9, 1], [0, 0]]})["warnings"][0]["code"] == "default_row"
