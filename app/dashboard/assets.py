"""The dashboard's files, and the chart library from the installed plotly package."""

from importlib.util import find_spec
from pathlib import Path

PLOTLY = "plotly.min.js"
# plotly writes style attributes. No script can run but the files named here.
POLICY = (
    "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; form-action 'none'"
)


def files() -> dict[str, Path]:
    """Return the path of each file that the dashboard needs, by its name below `static`."""
    plotly = find_spec("plotly")  # Importing it would take a second.
    assert plotly is not None and plotly.origin is not None
    folder = Path(__file__).with_name("static")
    static = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.*")}
    return static | {PLOTLY: Path(plotly.origin).parent / "package_data" / PLOTLY}
