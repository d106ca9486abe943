"""Generated clients use the OpenAPI document's names, so a name that was released stays."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.histories import csv, random_events

GENERATOR = "openapi-python-client==0.29.1"
RELEASED_SCHEMAS = """
    Activation AuditEntry BacktestRequest BatchAnswer BatchEntry BayesFactorAnswer CalibrationRequest CellTest
    ContagionAnswer DefaultCount DefaultRate Distribution EmpiricalAnswer EventEntry FactorLaw FactorMoments
    FamilyAnswer Fault FitAnswer GeneratorAnswer Health Histogram HistoryAnswer HistoryEntry Intervals JobAnswer
    Jump Law Lifetime LifetimeAnswer LoanLoss LossAnswer MatrixAnswer MemberSummary MergeAnswer MigrationAnswer
    MigrationRequest ModelAnswer NewPortfolio NewThrough NewVersion Notice Obligor ObligorAnswer ObligorsAnswer
    Occupancy Outlook OutlookAnswer OwnScale Page_AuditEntry_ Page_BatchEntry_ Page_EventEntry_ Page_FamilyAnswer_
    Page_JobAnswer_ Page_ModelAnswer_ Page_PortfolioAnswer_ Page_SeriesAnswer_ Page_Tick_ PdRequest PdTest Period
    Policy PortfolioAnswer Preview ProblemAnswer Projection Protection Rates Reading Recipe Refusal RegimeLaws
    Scenario ScenarioAnswer ScenarioRequest ScenarioTotal ScheduleAnswer ScheduleRequest Sensitivity
    SensitivityAnswer SeriesAnswer StageTotal StateAnswer Tick TransitionAnswer Verdict Year YearAhead
    GradeOutcome PdAnswer PdTestAnswer SensitivityOutcome
"""
RELEASED_OPERATIONS = """
    activate_version backtest calibrate cancel_job check_live check_ready compute_losses create_portfolio
    delete_portfolio delete_schedule find_generator find_transition get_bayes_factor get_contagion
    get_default_probabilities get_empirical get_history get_job get_lifetimes get_metrics get_model get_obligor
    get_outlook get_portfolio get_schedule get_sensitivity get_series get_state get_transition_matrix list_audit
    list_batches list_events list_families list_jobs list_models list_obligors list_portfolio_audit list_portfolios
    list_series list_series_batches list_ticks list_versions merge_grades preview_file protect_model put_model
    put_schedule retract_event retract_tick run_scenarios set_through undo_batch undo_series_batch upload_counts
    upload_events upload_ticks validate_migrations validate_pds
"""


def test_the_released_schema_names_and_operation_ids_remain(api):
    document = api.get("/openapi.json")
    operation_ids = {operation["operationId"] for path in document["paths"].values() for operation in path.values()}
    assert set(RELEASED_SCHEMAS.split()) - set(document["components"]["schemas"]) == set()
    assert set(RELEASED_OPERATIONS.split()) - operation_ids == set()


def test_schemas_have_distinct_titles_and_no_module_paths(api):
    """Pydantic names two classes of one name after their modules. Rename one of them."""
    schemas = api.get("/openapi.json")["components"]["schemas"]
    assert [name for name in schemas if "__" in name] == []
    assert len({schema["title"] for schema in schemas.values()}) == len(schemas)


def test_a_generated_client_loads_calibrates_and_polls(api, tmp_path):
    # The generator pins libraries of ours to other versions, so it gets an environment of its own.
    uv = os.environ.get("UV") or shutil.which("uv") or pytest.skip("uv is not installed")
    with_generator = [uv, "run", "--quiet", "--no-project", "--isolated", "--with", GENERATOR]
    (tmp_path / "openapi.json").write_bytes(api.raw("GET", "/openapi.json").content)
    (tmp_path / "options.yml").write_text("post_hooks: []")
    generate = ["openapi-python-client", "generate", "--path=openapi.json", "--config=options.yml", "--meta=none"]
    generated = subprocess.run([*with_generator, *generate], cwd=tmp_path, capture_output=True, text=True, check=True)
    # It sends a CSV file as application/octet-stream, which the service takes too.
    complaints = re.findall(r"^(?:WARNING|ERROR).*\n+(.*)", generated.stderr, re.MULTILINE)
    assert set(complaints) <= {"Unsupported content type text/csv"}

    program = shutil.copy(Path(__file__).with_name("generated_client_user.py"), tmp_path)
    command = [*with_generator, "python", program, api.url]
    used = subprocess.run(command, input=csv(random_events(0)), cwd=tmp_path, capture_output=True, text=True)
    assert used.returncode == 0, used.stderr
    name, pd = used.stdout.split()
    assert api.get(f"/v1/portfolios/{name}/models/m/default-probabilities")["cumulative"]["weak"] == [
        pytest.approx(float(pd))
    ]


def test_every_reference_leads_to_a_schema(api):
    response = api.raw("GET", "/openapi.json")
    referenced = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert referenced
    assert referenced - set(response.json()["components"]["schemas"]) == set()
