"""Look up each request's traits once, for the middleware that runs before FastAPI has chosen a route."""

from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.traits import TraitTable


class TraitLookup:
    """ASGI middleware that leaves the route's `Traits` in `scope["traits"]`."""

    def __init__(self, app: ASGIApp, table: TraitTable) -> None:
        self.app = app
        self.table = table

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope["traits"] = self.table.find(scope["method"], scope["path"])
        await self.app(scope, receive, send)
