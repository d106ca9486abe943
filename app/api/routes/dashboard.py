"""Serve the dashboard's files."""

import gzip
import hashlib
from functools import cache

from fastapi import APIRouter, Request, Response

from app.api.traits import PUBLIC, traits
from app.core.errors import NotFound
from app.dashboard.assets import POLICY, files

router = APIRouter(include_in_schema=False)
_KINDS = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}


@router.get("/")
@traits(scope=PUBLIC)
def get_dashboard(request: Request) -> Response:
    return get_file(request, "index.html")


@router.get("/dashboard/{name}")
@traits(scope=PUBLIC)
def get_file(request: Request, name: str) -> Response:
    kind, etag, packed = _packed(name)
    headers = _HEADERS | {"ETag": etag}
    if etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(gzip.decompress(packed), headers=headers, media_type=kind)


@cache
def _packed(name: str) -> tuple[str, str, bytes]:
    if (path := files().get(name)) is None:
        raise NotFound("unknown_route", "the dashboard has no such file")
    content = path.read_bytes()
    return _KINDS[path.suffix], f'W/"{hashlib.sha256(content).hexdigest()[:32]}"', gzip.compress(content, 6)
