"""From a file of macro data to PDs under a file of scenarios, on a portfolio whose true model is known."""

import uuid
from functools import reduce

import numpy as np
import pytest

from app.ratings.periods import to_date
from tests.support.macro import closes, counts_csv, economy, eve, label, log_multiple, macro_csv, monthly_matrix

MACRO = economy(1)
LATER = 116  # The first quarter of 2019, two years after the counts end.
SLUMP = {"growth": np.append(MACRO["growth"][:LATER], [-3, -4, -1, 1]), "jobless": MACRO["jobless"].copy()}
SLUMP["jobless"][LATER:] = (MACRO["jobless"][LATER - 1] + np.array([0.5, 1.2, 1.7, 1.9])).round(2)
COMING = range(LATER, LATER + 4)


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def upload(api, data):
    """Return the names of the two series."""
    growth, jobless = (f"{name}-{uuid.uuid4().hex[:8]}" for name in MACRO)
    api.post("/v1/series", data, series=[f"{growth}:Output growth", f"{jobless}:Jobless rate (%)"])
    return growth, jobless


def counted(api, **simulation):
    portfolio = api.portfolio(period="month")
    portfolio.post("/counts", counts_csv(MACRO, 0, **simulation))
    return portfolio


def true_pds(macro, quarters):
    months = [monthly_matrix(log_multiple(macro, quarter)) for quarter in quarters for _ in range(3)]
    return reduce(np.matmul, months)[:-1, -1]


def pds(projection, horizon=-1):
    return np.array([by_horizon[horizon] for by_horizon in projection["cumulative"].values()])


@pytest.fixture(scope="module")
def names(api):
    return upload(api, macro_csv(MACRO, range(LATER)))


@pytest.fixture(scope="module")
def p(api):
    return counted(api)


@pytest.fixture(scope="module")
def auto(p, names):
    return p.calibrated(options={"covariates": names})


def test_a_wide_file_becomes_series_that_know_their_header_and_frequency(api):
    prefix = uuid.uuid4().hex[:8]
    data = f"Note;Quarter;{prefix} Réal GDP;{prefix} VIX (Level)\n"
    data += "x;2020 Q1;-5,1;\nx;2020 Q2;-28,1;57,1\nx;2020 Q3;35,2;33,6"
    answer = api.post("/v1/series", data, key="k")
    assert {name: each["added"] for name, each in answer["series"].items()} == {
        f"{prefix}_real_gdp": 3,
        f"{prefix}_vix_level": 2,
    }
    assert api.post("/v1/series", data, key="k") == answer
    assert not any(map(codes, answer["series"].values()))
    with_gap = api.post("/v1/series", data.replace("-28,1", ""), dry_run=True)
    assert codes(with_gap["series"][f"{prefix}_real_gdp"]) == ["no_value"]
    stored = api.get(f"/v1/series/{prefix}_real_gdp")
    assert (stored["header"], stored["frequency"], stored["last_close"]) == (f"{prefix} Réal GDP", "quarter", 35.2)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("date,{0}a,{0}b\n2020-Q1,1,2\n2020-Q2,2,3\n2020-Q3,3,#REF!", {}, "line 4"),
        ("date,{0}a,{0}b\n2020-Q1,1,2", {"series": ["x:{0}a", "x:{0}b"]}, "would both be"),
        ("date,{0}a,失業率\n2020-Q1,1,2", {}, "series=name:失業率"),
        ("when,{0}a\nsoon,1", {}, "time=Column"),
    ],
)
def test_a_wide_file_is_stored_whole_or_not_at_all(api, table, options, words):
    prefix = uuid.uuid4().hex[:8]
    options = {name: [each.format(prefix) for each in values] for name, values in options.items()}
    table = table.format(prefix)
    assert words in api.post("/v1/series", table, 422, **options)["detail"]
    api.get(f"/v1/series/{prefix}a", 404)


def test_auto_finds_each_variable_s_transform_timing_and_effect(auto):
    fit = auto.get()["fit"]
    chosen = [(each["transform"], each["span"], each["delay"], each["worse"]) for each in fit["covariate_choices"]]
    assert chosen == [("level", 1, 0, "lower"), ("difference", 3, 0, "higher")]
    for effect, loading in zip(fit["covariate_effects"], (-0.12, 1), strict=True):
        for kind in ("downgrades", "defaults"):
            assert np.log(effect[kind]) == pytest.approx(loading * effect["sd"], rel=0.15)


def test_auto_finds_a_delay(api, names):
    fit = counted(api, growth_delay=2).calibrated(options={"covariates": names}).get()["fit"]
    assert [each["delay"] for each in fit["covariate_choices"]] == [2, 0]


def test_a_file_of_scenarios_gives_the_true_model_s_pds(auto):
    data = macro_csv(MACRO, COMING, "calm") + macro_csv(SLUMP, COMING, "slump").partition("\n")[2]
    answer = auto.post("/scenarios", data, start=eve(LATER), horizons="1q,1y", weights="0.8,0.2")
    assert [(each["name"], each["weight"]) for each in answer["scenarios"]] == [("calm", 0.8), ("slump", 0.2)]
    assert "partly_applied" not in codes(answer)
    for scenario, macro in zip(answer["scenarios"], (MACRO, SLUMP), strict=True):
        np.testing.assert_allclose(pds(scenario, 0), true_pds(macro, COMING[:1]), rtol=0.2)
        np.testing.assert_allclose(pds(scenario), true_pds(macro, COMING), rtol=0.2)


def test_a_forecast_can_start_on_the_eve_of_its_scenarios(auto):
    coming = macro_csv(SLUMP, COMING)
    assert auto.post("/scenarios", coming, from_eve=True) == auto.post("/scenarios", coming, start=eve(LATER))
    past = macro_csv(MACRO, range(100, 104))
    assert auto.post("/scenarios", past, from_eve=True) == auto.post("/scenarios", past, as_of=eve(100))
    assert auto.post("/scenarios", past, from_eve=True, as_of=eve(101))["start"] == eve(101)


def test_a_scenario_warns_once_a_whole_period_of_it_is_past(auto):
    past = macro_csv(MACRO, range(100, 104))
    assert "scenario_under_way" not in codes(auto.post("/scenarios", past, as_of=eve(100)))
    assert "scenario_under_way" in codes(auto.post("/scenarios", past, as_of=eve(101)))


def test_a_file_a_form_dated_json_and_transformed_json_agree(auto, names):
    query = {"start": eve(LATER)}
    by_file = auto.post("/scenarios", macro_csv(SLUMP, COMING), **query)["scenarios"][0]["cumulative"]
    without_names = "".join(line.partition(",")[2] for line in macro_csv(SLUMP, COMING).splitlines(True))
    form = auto.raw("POST", "/scenarios", params=query, files=[("scenarios", ("slump.csv", without_names))]).json()
    assert (form["scenarios"][0]["name"], form["scenarios"][0]["cumulative"]) == ("slump", by_file)

    dated = {name: {label(n): values[n] for n in COMING} for name, values in zip(names, SLUMP.values(), strict=True)}
    paths = {names[0]: SLUMP["growth"][LATER:], f"difference of {names[1]}": np.diff(SLUMP["jobless"])[LATER - 1 :]}
    for fields in ({"series": dated}, {"covariates": {name: path.tolist() for name, path in paths.items()}}):
        answer = auto.post("/scenarios", {"scenarios": [{"name": "s", **fields}]}, **query)
        np.testing.assert_allclose(pds(answer["scenarios"][0]), pds({"cumulative": by_file}))
    assert "step_of_series" in codes(answer)


def test_history_among_the_scenarios_is_left_out_and_a_scenario_may_bring_its_own(auto):
    def under(data):
        return auto.post("/scenarios", data, start=eve(LATER))

    slump = macro_csv(SLUMP, COMING, "slump")
    stacked = under(macro_csv(MACRO, range(LATER)) + slump.partition("\n")[2])
    assert stacked["scenarios"] == under(slump)["scenarios"] == under(macro_csv(SLUMP, name="slump"))["scenarios"]
    assert "history_left_out" in codes(stacked)


def without(text, part):
    return "".join(line for line in text.splitlines(True) if part not in line)


@pytest.mark.parametrize(
    ("data", "start", "words"),
    [
        (without(macro_csv(SLUMP, COMING), "2019-Q3"), LATER, "has no value for 2019-Q3"),
        (macro_csv(SLUMP, COMING).replace("-4.0", ""), LATER, "has no value for 2019-Q2"),
        (macro_csv(SLUMP, COMING).replace(",1.0,", ",,"), LATER, "has no value for 2019-Q4"),
        (macro_csv(SLUMP, COMING).replace("Jobless", "Other"), LATER, '("Jobless rate (%)"), which has no values'),
        (macro_csv(SLUMP, COMING), LATER - 2, "give start=2018-12-31"),
        (macro_csv(SLUMP, COMING[1:]), LATER + 1, "has no value for 2019-Q1, between its history and the scenario"),
        (macro_csv(SLUMP, range(50, 54)), LATER, "give as_of=2002-06-30"),
        (macro_csv(SLUMP | {"jobless": SLUMP["jobless"] / 100}, COMING), LATER, "use the series' own units"),
        (macro_csv(SLUMP, COMING).replace("2019-Q", "2019-0"), LATER, "one value a quarter"),
        (macro_csv(SLUMP, [LATER, LATER]), LATER, "comes twice"),
    ],
    ids=range(10),
)
def test_a_scenario_with_a_gap_or_without_a_variable_is_refused_by_name(auto, data, start, words):
    assert words in auto.post("/scenarios", data, 422, start=eve(start))["detail"]


def test_a_later_start_uses_the_macro_data_up_to_it_and_none_after(api, p):
    calm, slump = (
        p.calibrated(name, options={"covariates": upload(api, macro_csv(macro))})
        for name, macro in (("a", MACRO), ("b", SLUMP))
    )

    def served(model, quarter, **query):
        return pds(model.get("/default-probabilities", start=eve(quarter), **query))

    assert (served(slump, LATER + 2) > 1.1 * served(calm, LATER + 2)).all()
    np.testing.assert_allclose(served(slump, LATER), served(calm, LATER))
    np.testing.assert_allclose(*(served(each, LATER + 2, as_of=eve(LATER)) for each in (slump, calm)))


def test_a_sign_against_the_variable_s_own_is_warned_of_and_can_be_ruled_out(api, p, names):
    # Two variables share a noise. Each is worse when higher, but together the second serves to cancel that noise.
    driver = np.array([log_multiple(MACRO, quarter) for quarter in range(120)])
    noise = 0.6 * np.cos(np.arange(120))
    first, second = upload(api, macro_csv({"growth": driver + noise, "jobless": 0.5 * driver + noise}))
    options = {"link": "logit", "factors": 0, "covariates": [{"series": name, "delay": 0} for name in (first, second)]}
    free = p.calibrated("free", family="factor", options=options).get()
    (contrary,) = (warning["message"] for warning in free["warnings"] if warning["code"] == "contrary_sign")
    assert contrary.startswith(f"a higher {second}")
    assert free["fit"]["covariate_effects"][1]["defaults"] < 1

    options["covariates"][1]["worse"] = "higher"
    held = p.calibrated("held", family="factor", options=options).get()
    assert ("contrary_sign" in codes(held), "no_effect" in codes(held)) == (False, True)
    assert held["fit"]["covariate_effects"][1]["defaults"] == pytest.approx(1)


def test_a_backtest_reads_no_value_before_it_was_public(api, p):
    # The third quarter of 2016 is out in the middle of November, so the forecasts up to November cannot know it.
    spoilt = {name: np.append(values[:106], values[106:] + 3) for name, values in MACRO.items()}
    recipes = {
        name: {"family": "auto", "options": {"covariates": upload(api, macro_csv(macro))}}
        for name, macro in (("true", MACRO), ("spoilt", spoilt))
    }

    def scores(end):
        job = p.finished(p.post("/backtests", {"models": recipes, "start": "2016-07-01", "end": end}, 202))
        return [job["result"]["models"][name]["log_score_gain"] for name in recipes]

    true, of_spoilt = scores("2016-11-30")
    assert true == pytest.approx(of_spoilt, abs=1e-6)
    true, of_spoilt = scores("2016-12-31")
    assert true > of_spoilt + 1


def test_any_lever_moves_the_whole_of_a_new_auto(p):
    model = p.calibrated("plain", **{"from": "2011-01-01"})
    answer = model.post("/scenarios", {"scenarios": [{"name": "bad", "one_in": 25}]})
    assert (pds(answer["scenarios"][0]) > 1.1 * pds(answer["base"])).all()
    assert "partly_applied" not in codes(answer)
    assert "follows no macro series" in model.post("/scenarios", macro_csv(SLUMP, COMING), 422)["detail"]


def put_factor(p, covariates):
    count = len(covariates)
    macro = {"mean": [2] * count, "sd": [2] * count, "persistence": [0.8] * count}
    macro |= {"components": np.eye(count).tolist(), "noise": (0.36 * np.eye(count)).tolist()}
    parameters = {"link": "z_shift", "matrix": monthly_matrix(0).tolist(), "loadings": [0.1], "persistence": [0.5]}
    parameters |= {"covariates": covariates, "covariate_model": macro, "covariate_loadings": [0.1] * count}
    return p.model({"family": "factor", "parameters": parameters}, uuid.uuid4().hex[:8])


def ticks(api, dated_at_start=False, header="value"):
    name = uuid.uuid4().hex[:8]
    growth = closes(SLUMP["growth"], dated_at_start)
    rows = [f"{to_date(day)},{value}" for day, value in zip(growth.days, growth.values, strict=True)]
    api.post(f"/v1/series/{name}/ticks", "\n".join([f"date,{header}", *rows]))
    return name


def test_a_header_that_two_series_share_names_neither(api, p):
    model = put_factor(p, [{"series": ticks(api, header="Wert X")} for _ in range(2)])
    refusal = model.post("/scenarios", "date,Wert X\n2017-Q1,1\n2017-Q2,2", 422)
    assert "has no values here" in refusal["detail"]


def test_a_scenario_says_that_a_volatility_runs_freely(api, p):
    name = ticks(api)
    model = put_factor(p, [{"series": name}, {"series": name, "transform": "volatility"}])
    assert "volatility_not_forced" in codes(model.post("/scenarios", f"date,{name}\n2017-Q1,1\n2017-Q2,2"))


def test_sent_parameters_are_warned_of_a_frequency_that_they_do_not_state(api, p):
    covariate = {"series": ticks(api), "delay": 0}
    assert "frequency_not_stated" in codes(put_factor(p, [covariate]).get())
    assert "frequency_not_stated" not in codes(put_factor(p, [covariate | {"frequency": "quarter"}]).get())


def test_a_later_start_uses_a_value_once_it_is_public_however_it_is_dated(api, p):
    timing = {"delay": 0, "frequency": "quarter"}
    at_end = put_factor(p, [{"series": ticks(api), "lag_days": 45, **timing}])
    at_start = put_factor(p, [{"series": ticks(api, dated_at_start=True), "lag_days": 134, **timing}])
    for as_of in ("2019-05-10", "2019-05-20"):
        served = (each.get("/default-probabilities", start=eve(LATER + 2), as_of=as_of) for each in (at_end, at_start))
        np.testing.assert_allclose(*map(pds, served))


def test_scenarios_may_have_a_description_beside_their_names(auto):
    rows = macro_csv(MACRO, COMING, "calm,as forecast") + macro_csv(SLUMP, COMING, "slump,deep").partition("\n")[2]
    answer = auto.post("/scenarios", rows.replace("Scenario,", "Scenario,Scenario description,"), start=eve(LATER))
    assert [each["name"] for each in answer["scenarios"]] == ["calm", "slump"]


def test_a_scenario_that_cannot_reach_the_first_year_says_so(api, p):
    name = ticks(api)
    for delay in (3, 4):
        model = put_factor(p, [{"series": name, "frequency": "quarter", "delay": delay}])
        answer = model.post("/scenarios", f"date,{name}\n2017-Q1,1\n2017-Q2,2")
        assert ("scenario_acts_late" in codes(answer)) == (delay == 4)
