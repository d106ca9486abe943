"""Put a version's report together."""

from typing import Literal

from app.documents.structure import Block, Code, Document, Table, percent
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.service.report import (
    approvals,
    backtest,
    data,
    method,
    pd_tests,
    realised,
    sensitivities,
    served,
    stability,
    uncertainty,
)
from app.service.report.subject import Subject
from app.store.postgres.database import Database

_SECTIONS = (
    served.section,
    uncertainty.section,
    data.section,
    method.section,
    backtest.section,
    realised.section,
    pd_tests.section,
    stability.section,
    sensitivities.section,
    approvals.section,
    method.parameters,
)


class ReportQuery(AsOfQuery):
    format: Literal["html", "xlsx"] | None = None
    """By default HTML, unless `Accept` prefers the workbook."""


def get(database: Database, name: str, model_name: str, query: AsOfQuery) -> tuple[Document, Provenance]:
    with database.read() as connection:
        subject = Subject.of(ModelAsOf.open(connection, name, model_name, query))
        provenance = subject.origin.provenance.model_copy(update={"known_at": subject.view.query.known_at})
        document = Document(
            title=f"Model report: {name}, {model_name}, version {provenance.version}",
            file_stem=f"{name}-{model_name}-v{provenance.version}-{provenance.as_of}",
            dated=provenance.known_at,
            opening=_opening(subject, provenance),
            sections=[section(subject) for section in _SECTIONS],
        )
    return document, provenance


def _opening(subject: Subject, provenance: Provenance) -> list[Block]:
    view = subject.view
    known_at = provenance.model_dump(mode="json")["known_at"]
    status = "active" if view.version.activated_at else "not active"
    as_of = f"{provenance.as_of}, provisional" if provenance.provisional else str(provenance.as_of)
    if subject.observations is not None:
        as_of += f", with ratings through {provenance.ratings_through}"
    facts = [
        ["Portfolio", ": ".join(filter(None, [view.portfolio.name, view.portfolio.description]))],
        [
            "Model",
            f"{provenance.model}, version {provenance.version} ({status}), of the family {provenance.family}",
        ],
        ["As of", as_of],
    ]
    if pd := percent(subject.portfolio_pd(subject.pds)):
        overlaid = ", with an overlay" if subject.origin.forecast.overlay else ""
        facts.append(["One-year PD", f"{pd} for the portfolio{overlaid}"])
    facts.append(["Known at", known_at])

    command = f"creditcycle report {view.portfolio.name} {provenance.model} --version {provenance.version}"
    if view.query.as_of:
        command += f" --as-of {view.query.as_of}"
    return [
        Table("", [], facts),
        "Whatever is stored later, this gives the same report again:",
        Code(f"{command} --known-at {known_at}"),
    ]
