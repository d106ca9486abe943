"""`creditcycle load`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.cli import display
from app.cli.client import Client
from app.cli.reading import contents
from app.errors import Conflict, Fault, NotFound
from app.intake.sniffing import read_ratings
from app.ratings.scales import scale_of
from app.schema import parse
from app.service.batches import BatchAnswer
from app.service.portfolios import NewPortfolio
from app.service.wire import today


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
        # The file is read here first, so that a bad one leaves no empty portfolio behind.
        new, preview = _preview(name, upload, wanted)
        if upload.dry_run:
            return _show(preview, f'Portfolio "{name}" does not exist. Nothing was stored', as_json)
        portfolio = client.call("POST", "portfolios", json=new.model_dump(mode="json"))
    stored = {"scale": {"grades": portfolio["grades"]} if isinstance(wanted.get("scale"), dict) else portfolio["scale"]}
    for setting, value in wanted.items():
        if value != (portfolio | stored)[setting]:
            raise Conflict(
                "portfolio_exists", f'portfolio "{name}" exists with another {setting}; leave --{setting} out'
            )
    return upload.send(client, ("portfolios", name, "counts" if portfolio["period"] else "events"), as_json)


def _preview(name: str, upload: Upload, wanted: dict[str, Any]) -> tuple[NewPortfolio, dict[str, Any]]:
    new = parse(NewPortfolio, {"id": name, "scale": "letter"} | wanted, "option")
    found = read_ratings(
        contents(upload.file), upload.reading, scale_of(new.model_dump()["scale"]), new.period, today()
    )
    if new.period and not found.period:
        raise Conflict("holds_events", "the file holds events, and --period is for a portfolio of counts")
    rows, period = found.rows, found.period
    tally = {
        "added": rows.frame.height // (1 + found.defaults_only),
        "unchanged": rows.repeated,
        "skipped": rows.skipped,
    }
    answer = BatchAnswer(
        **tally,
        batch=None,
        through=None,
        known_at=None,
        warnings=rows.notices,
        errors=rows.faults,
        reading=rows.reading,
    )
    return new.model_copy(update={"period": period}), answer.model_dump(mode="json")


def _show(answer: dict[str, Any], outcome: str, as_json: bool) -> None:
    if as_json:
        return display.print_json(answer)
    print(display.describe_reading(answer["reading"]))
    if outcome.endswith("Nothing was stored") and (grades := answer["reading"]["grades"]):
        print(display.describe_grades(grades))
    tally = ", ".join(f"{answer[name]:,} {name}" for name in ("added", "unchanged", "corrected", "skipped"))
    print(f"{outcome}: {tally}." + (f" The data run through {answer['through']}." if answer["through"] else ""))
    return display.print_warnings([*answer["warnings"], *({"message": str(Fault(**row))} for row in answer["errors"])])
