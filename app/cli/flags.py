"""Flags that several commands have."""

from pathlib import Path
from typing import Annotated, Any

import typer


def setting(name: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, envvar=f"CREDITCYCLE_{name}", help=text, show_default=False)


DataDir = Annotated[Path | None, setting("DATA_DIR", "Where the built-in Postgres keeps its data.")]
DatabaseUrl = Annotated[str | None, setting("DATABASE_URL", "Use this Postgres, not the built-in one.")]
Url = Annotated[str | None, setting("URL", "The running service. By default http://127.0.0.1:8000.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
