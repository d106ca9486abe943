"""Serve the dashboard's files."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from app.api.traits import PUBLIC, traits
from app.core.errors import NotFound
from app.dashboard.assets import POLICY, files

router = APIRouter(include_in_schema=False)
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}


@dataclass(frozen=True)
class _Asset:
    media_type: str
    etag: str
    gzipped: bytes


@router.get("/")
@traits(scope=PUBLIC)
def get_dashboard(request: Request) -> Response:
    return _respond(request, "index.html")


@router.get("/dashboard/{name:path}")
@traits(scope=PUBLIC)
def get_file(request: Request, name: str) -> Response:
    if name == "index.html":  # Its links are relative to the root.
        return RedirectResponse("../")
    return _respond(request, name)


def _respond(request: Request, name: str) -> Response:
    asset = _load_asset(name)
    headers = _HEADERS | {"ETag": asset.etag}
    if asset.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(asset.gzipped, headers=headers | {"Content-Encoding": "gzip"}, media_type=asset.media_type)
    return Response(gzip.decompress(asset.gzipped), headers=headers, media_type=asset.media_type)


@cache
def _load_asset(name: str) -> _Asset:
    path = files().get(name)
    if path is None:
        raise NotFound("unknown_route", "the dashboard has no such file")
    content = path.read_bytes()
    return _Asset(
        media_type=_MEDIA_TYPES[path.suffix],
        etag=f'W/"{hashlib.sha256(content).hexdigest()[:32]}"',
        gzipped=gzip.compress(content, compresslevel=6),
    )
