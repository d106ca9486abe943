"""The section on the model's versions, and on who stored and who activated each."""

from collections.abc import Sequence

from app.documents.structure import Section, Table
from app.service.report.subject import Subject
from app.service.report.wording import listed, minute
from app.store import models
from app.store.audit import Entry
from app.store.models import Version

_MOST_VERSIONS = 40
_MOST_ENTRIES = 100
_WITHOUT_A_KEY = "(local)"
_ACTIONS = {
    "version.create": "stored version {version}",
    "version.activate": "activated version {version}",
    "model.protect": "protected the model, so that new versions wait for an admin",
    "model.unprotect": "lifted the protection",
}


def section(subject: Subject) -> Section:
    approvals = Section("Versions and approvals")
    view = subject.view
    entries = subject.entries
    count = max([view.version.number, *(entry.details.get("version", 0) for entry in entries)])
    first = max(count - _MOST_VERSIONS + 1, 1)
    versions = models.version_page(view.connection, view.portfolio, view.version.model, first, count - first + 1)
    header = ["version", "family", "parameters", "overlay", "warnings"]
    note = f"These are the last {_MOST_VERSIONS}." if first > 1 else ""
    approvals.add(Table("The versions", header, list(map(_version_row, versions)), note))

    rows = [[minute(entry.at), entry.actor, _ACTIONS[entry.action].format_map(entry.details)] for entry in entries]
    note = "Who is a key's name. (local) is a service without keys, and a fit is credited to whoever asked for it."
    if len(rows) > _MOST_ENTRIES:
        note += f" These are the last {_MOST_ENTRIES} entries of {len(rows):,}."
    approvals.add(Table("From the audit trail", ["when", "who", "what"], rows[-_MOST_ENTRIES:], note))
    _find_approval(approvals, view.version, entries)
    protections = [entry.action for entry in entries if entry.action.startswith("model.")]
    if protections[-1:] != ["model.protect"]:
        approvals.find(
            "note", "The model is not protected, so any key that may write can replace the version that serves."
        )
    return approvals


def _version_row(version: Version) -> list[str]:
    origin = f"fitted on {version.fit['from']} to {version.fit['to']}" if version.fit else "sent"
    overlay = (version.options.get("pd_policy") or {}).get("overlay")
    codes = list(dict.fromkeys(notice.code for notice in version.notices))
    family = f"{version.family}, by {version.period}"
    return [
        str(version.number),
        family,
        origin,
        f"until {overlay['until']}" if overlay else "none",
        listed(codes) or "none",
    ]


def _find_approval(approvals: Section, version: Version, entries: Sequence[Entry]) -> None:
    """A version counts as approved if a key other than its author's activated it."""

    def actors(action: str) -> list[str]:
        own = (entry for entry in entries if entry.action == action and entry.details["version"] == version.number)
        return list(dict.fromkeys(entry.actor for entry in own))

    authors = actors("version.create")
    activators = actors("version.activate")
    approvers = [actor for actor in activators if actor not in (*authors, _WITHOUT_A_KEY)]
    if not activators:
        approvals.find("note", f"Version {version.number} has never been active, so it awaits approval.")
    elif approvers:
        approvals.find(
            "good", f"A second key approved it: {listed(authors)} stored it, and {listed(approvers)} activated it."
        )
    elif activators == [_WITHOUT_A_KEY]:
        approvals.find("weak", "No second key approved this version. It was activated without any key.")
    else:
        approvals.find(
            "weak", f"No second key approved this version. The key {listed(activators)} both stored and activated it."
        )
    if activators and version.activated_at is None:
        approvals.find("note", f"Version {version.number} no longer serves.")
