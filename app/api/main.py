"""Assemble the HTTP application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from threading import Thread

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from app.api import openapi, problems
from app.api.middleware.access import Access
from app.api.middleware.cache import AnswerCache, Caching
from app.api.middleware.limits import BodyLimit, HeavyLimit
from app.api.middleware.lookup import TraitLookup
from app.api.middleware.proxied import HeadAsGet, WithoutPrefix, WithPrefix
from app.api.middleware.tracing import Tracing
from app.api.requests import known_parameters_only
from app.api.routes import ROUTERS
from app.api.stalls import watch_for_stalls
from app.api.traits import TraitTable
from app.core.settings import Settings
from app.store.postgres.database import Database
from app.store.postgres.listener import ChangeListener

_HEADERS_FOR_PAGES = (
    *("Allow", "Content-Disposition", "ETag", "Link", "Location", "Retry-After", "X-Request-ID"),
    *("Creditcycle-as-of", "Creditcycle-known-at", "Creditcycle-version", "Creditcycle-Warnings"),
)


def create_app(database: Database, settings: Settings, warming: Thread) -> FastAPI:
    """Build the application. `warming` is the thread that compiles the models, for which readiness waits."""
    trait_table = TraitTable(ROUTERS)
    cache = AnswerCache(settings.cache_bytes)
    listener = ChangeListener(database.servers, cache.invalidate)
    database.on_change = cache.invalidate

    def hears_changes() -> bool:
        return listener.up_to_date

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listener.start()
        watching = asyncio.create_task(watch_for_stalls())
        yield
        watching.cancel()
        listener.stop()

    app = FastAPIOffline(
        title="creditcycle",
        version=version("creditcycle"),
        summary="Point-in-time default probabilities and rating transition matrices.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        lifespan=lifespan,
        dependencies=[Depends(known_parameters_only)],
        responses={"default": {"model": problems.ProblemAnswer, "description": "A problem (RFC 9457)"}},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    for router in ROUTERS:
        app.include_router(router)
    problems.install(app)
    # The last to be added is the first to see a request.
    if settings.path_prefix:
        app.add_middleware(WithPrefix, prefix=settings.path_prefix)
    app.add_middleware(HeavyLimit)
    app.add_middleware(BodyLimit)
    app.add_middleware(Caching, cache=cache, hears_changes=hears_changes)
    app.add_middleware(Access, database=database, cache=cache, hears_changes=hears_changes, settings=settings)
    app.add_middleware(TraitLookup, table=trait_table)
    app.add_middleware(Tracing)
    app.add_middleware(HeadAsGet)
    if settings.path_prefix:
        app.add_middleware(WithoutPrefix, prefix=settings.path_prefix)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "HEAD", "POST", "PUT", "DELETE"),
            allow_headers=("*",),
            expose_headers=_HEADERS_FOR_PAGES,
        )

    document = app.openapi()
    openapi.finish(document, scopes={name: traits.scope for name, traits in trait_table.by_route_name.items()})
    app.state.database = database
    app.state.warming = warming
    app.state.query_parameters = openapi.query_parameters(document)
    return app
