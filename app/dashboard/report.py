"""An analysis as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
import re
from typing import Any

from app.dashboard.assets import PLOTLY, POLICY, files

_MODULES = ("format.js", "dom.js", "charts.js", "timeline.js", "figures.js", "report.js")


def render(title: str, analysis: dict[str, Any]) -> str:
    """Return the page. The dashboard's own modules draw it, joined into one because a file cannot import others."""
    text = {name: files()[name].read_text(encoding="utf-8") for name in (*_MODULES, PLOTLY, "style.css")}
    joined = re.sub(r"(?m)^import .*\n|^export ", "", "\n".join(text[name] for name in _MODULES))
    scripts = [re.sub(r"(?i)<(?=/script|!--)", r"\\x3c", script) for script in (text[PLOTLY], joined)]
    hashes = " ".join(map(_policy_hash, scripts))
    data = json.dumps(analysis, allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}; script-src {hashes}">
<title>{html.escape(title)} · creditcycle</title>
<style>{text["style.css"]}</style>
<main>
<h1>{html.escape(title)}</h1>
<noscript>The cycle is {analysis["level"]} as of {analysis["as_of"]}.
Open this in a browser for the charts.</noscript>
</main>
<script type="application/json" id="analysis">{data}</script>
<script>{scripts[0]}</script>
<script type="module">{scripts[1]}</script>
</html>
"""


def _policy_hash(script: str) -> str:
    """Return the source by which a Content-Security-Policy allows exactly this inline script."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
