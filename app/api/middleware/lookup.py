"""Look up each request's traits once, for the middleware that runs before FastAPI has chosen a route."""

from functools import partial

from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.traits import TraitTable


class TraitLookup:
    """ASGI middleware that leaves the route's `Traits` in `scope["traits"]`.

    For a 405, `scope["allowed_methods"]` is a function that lists the methods of the path.
    """

    def __init__(self, app: ASGIApp, table: TraitTable) -> None:
        self.app = app
        self.table = table

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope["traits"] = self.table.find(scope["method"], scope["path"])
            scope["allowed_methods"] = partial(self.table.methods_of, scope["path"])
        await self.app(scope, receive, send)
