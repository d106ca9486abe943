"""An analysis as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
import posixpath
import re
from typing import Any

from app.dashboard.assets import PLOTLY, POLICY, files

_IMPORT = re.compile(r'^import [^;]* from "(.*)";\n', re.MULTILINE)
_STYLESHEET = re.compile(r'<link rel="stylesheet" href="dashboard/(.*)">')


def render(title: str, analysis: dict[str, Any]) -> str:
    """Return the page. The dashboard's own modules draw it, joined into one because a file cannot import others."""
    modules = (_IMPORT.sub("", _text(name)) for name in _with_imports("report.js"))
    joined = re.sub(r"(?m)^export ", "", "\n".join(modules))
    scripts = [re.sub(r"(?i)<(?=/script|!--)", r"\\x3c", script) for script in (_text(PLOTLY), joined)]
    styles = "".join(map(_text, _STYLESHEET.findall(_text("index.html"))))
    hashes = " ".join(map(_policy_hash, scripts))
    data = json.dumps(analysis, allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}; script-src {hashes}">
<title>{html.escape(title)} · creditcycle</title>
<style>{styles}</style>
<main data-owner="{html.escape(title)}">
<h1>{html.escape(title)}</h1>
<noscript>The cycle is {analysis["level"]} as of {analysis["as_of"]}.
Open this in a browser for the charts.</noscript>
</main>
<script type="application/json" id="analysis">{data}</script>
<script>{scripts[0]}</script>
<script type="module">{scripts[1]}</script>
</html>
"""


def _text(name: str) -> str:
    return files()[name].read_text(encoding="utf-8")


def _with_imports(module: str) -> list[str]:
    """List the modules that one needs, each after those that it needs itself, and then that one."""
    folder = posixpath.dirname(module)
    imported = [posixpath.normpath(posixpath.join(folder, path)) for path in _IMPORT.findall(_text(module))]
    return [*dict.fromkeys(needed for name in imported for needed in _with_imports(name)), module]


def _policy_hash(script: str) -> str:
    """Return the source by which a Content-Security-Policy allows exactly this inline script."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
