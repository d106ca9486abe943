"""`creditcycle load`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.cli import display
from app.cli.client import Client
from app.cli.reading import contents
from app.core.errors import Conflict, Fault, NotFound, Problem

_AS_IN_A_BATCH = ("added", "unchanged", "skipped", "warnings", "errors", "reading")
_NOT_STORED = {"corrected": 0, "batch": None, "through": None, "known_at": None}


@dataclass(frozen=True)
class Upload:
    file: Path
    reading: dict[str, Any]
    """The options that say how to read it."""
    storing: dict[str, Any]
    """Those that say how to store it."""
    dry_run: bool
    key: str | None

    def send(self, client: Client, path: tuple[str, ...], as_json: bool) -> None:
        answer = client.call(
            "POST",
            *path,
            content=contents(self.file),
            params=self.reading | self.storing | {"dry_run": self.dry_run},
            headers={"Idempotency-Key": self.key.encode()} if self.key else {},
        )
        _show(answer, "Nothing was stored" if self.dry_run else f"Stored as batch {answer['batch']}", as_json)


def load(client: Client, name: str, upload: Upload, wanted: dict[str, Any], as_json: bool) -> None:
    """`wanted` holds the scale and period that the user gave."""
    try:
        portfolio = client.call("GET", "portfolios", name)
    except NotFound:
        # The file is previewed first, so that a bad one leaves no empty portfolio behind.
        preview = _preview(client, upload, wanted)
        if upload.dry_run:
            answer = {field: preview[field] for field in _AS_IN_A_BATCH} | _NOT_STORED
            return _show(answer, f'Portfolio "{name}" does not exist. Nothing was stored', as_json)
        new = {"id": name, "scale": preview["scale"], "period": preview["period"]}
        portfolio = client.call("POST", "portfolios", json=new)
    stored = {"scale": {"grades": portfolio["grades"]} if isinstance(wanted.get("scale"), dict) else portfolio["scale"]}
    for setting, value in wanted.items():
        if value != (portfolio | stored)[setting]:
            raise Conflict(
                "portfolio_exists", f'portfolio "{name}" exists with another {setting}; leave --{setting} out'
            )
    return upload.send(client, ("portfolios", name, "counts" if portfolio["period"] else "events"), as_json)


def _preview(client: Client, upload: Upload, wanted: dict[str, Any]) -> dict[str, Any]:
    options = upload.reading | wanted
    if isinstance(wanted.get("scale"), dict):
        options["scale"] = ",".join(wanted["scale"]["grades"])
    preview: dict[str, Any] = client.call("POST", "files", "preview", content=contents(upload.file), params=options)
    if problem := preview["problem"]:
        raise Problem(problem["code"], problem["detail"], [Fault(**row) for row in problem["errors"]])
    return preview


def _show(answer: dict[str, Any], outcome: str, as_json: bool) -> None:
    if as_json:
        return display.print_json(answer)
    print(display.describe_reading(answer["reading"]))
    if outcome.endswith("Nothing was stored") and (grades := answer["reading"]["grades"]):
        print(display.describe_grades(grades))
    tally = ", ".join(f"{answer[name]:,} {name}" for name in ("added", "unchanged", "corrected", "skipped"))
    print(f"{outcome}: {tally}." + (f" The data run through {answer['through']}." if answer["through"] else ""))
    return display.print_warnings([*answer["warnings"], *({"message": str(Fault(**row))} for row in answer["errors"])])
