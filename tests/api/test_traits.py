"""Who may call each route, what it weighs and whether it is cached, in one table for review."""

import re

import pytest
from fastapi import APIRouter

from app.api.routes import ROUTERS
from app.api.traits import Traits, TraitTable, traits

ROUTES = """
GET    /                                                                         public
GET    /dashboard/{name}                                                         public
GET    /health/live                                                              public
GET    /health/ready                                                             public
GET    /metrics                                                                  read
GET    /v1/audit                                                                 admin
GET    /v1/families                                                              read
POST   /v1/files/preview                                                         read   large_body
DELETE /v1/jobs/{job}                                                            write
GET    /v1/jobs/{job}                                                            read
POST   /v1/matrices/generator                                                    read   heavy
POST   /v1/matrices/merge                                                        read   heavy
POST   /v1/matrices/transition                                                   read   heavy
GET    /v1/portfolios                                                            read
POST   /v1/portfolios                                                            write
DELETE /v1/portfolios/{portfolio}                                                admin
GET    /v1/portfolios/{portfolio}                                                read   cached
GET    /v1/portfolios/{portfolio}/audit                                          read
POST   /v1/portfolios/{portfolio}/backtests                                      write
GET    /v1/portfolios/{portfolio}/batches                                        read   cached
DELETE /v1/portfolios/{portfolio}/batches/{batch}                                write
POST   /v1/portfolios/{portfolio}/counts                                         write  large_body
GET    /v1/portfolios/{portfolio}/empirical                                      read   cached
DELETE /v1/portfolios/{portfolio}/events                                         write  large_body
GET    /v1/portfolios/{portfolio}/events                                         read   cached
POST   /v1/portfolios/{portfolio}/events                                         write  large_body
GET    /v1/portfolios/{portfolio}/jobs                                           read
GET    /v1/portfolios/{portfolio}/models                                         read   cached
GET    /v1/portfolios/{portfolio}/models/{model}                                 read   cached
PUT    /v1/portfolios/{portfolio}/models/{model}                                 write
PUT    /v1/portfolios/{portfolio}/models/{model}/active                          write
GET    /v1/portfolios/{portfolio}/models/{model}/bayes-factor                    read   heavy cached
POST   /v1/portfolios/{portfolio}/models/{model}/calibrations                    write
GET    /v1/portfolios/{portfolio}/models/{model}/changes                         read   heavy cached
GET    /v1/portfolios/{portfolio}/models/{model}/contagion                       read   heavy cached
GET    /v1/portfolios/{portfolio}/models/{model}/default-probabilities           read   heavy_with=intervals cached
GET    /v1/portfolios/{portfolio}/models/{model}/history                         read   heavy cached
GET    /v1/portfolios/{portfolio}/models/{model}/lifetimes                       read   heavy cached
POST   /v1/portfolios/{portfolio}/models/{model}/losses                          read   heavy large_body
GET    /v1/portfolios/{portfolio}/models/{model}/obligors                        read   cached
GET    /v1/portfolios/{portfolio}/models/{model}/obligors/{obligor}              read   cached
GET    /v1/portfolios/{portfolio}/models/{model}/outlook                         read   cached
POST   /v1/portfolios/{portfolio}/models/{model}/projections                     read   heavy large_body
PUT    /v1/portfolios/{portfolio}/models/{model}/protection                      admin
GET    /v1/portfolios/{portfolio}/models/{model}/report                          read   heavy cached
POST   /v1/portfolios/{portfolio}/models/{model}/scenarios                       read   heavy
DELETE /v1/portfolios/{portfolio}/models/{model}/schedule                        write
GET    /v1/portfolios/{portfolio}/models/{model}/schedule                        read   cached
PUT    /v1/portfolios/{portfolio}/models/{model}/schedule                        write
GET    /v1/portfolios/{portfolio}/models/{model}/sensitivity                     read   heavy cached
GET    /v1/portfolios/{portfolio}/models/{model}/state                           read   cached
GET    /v1/portfolios/{portfolio}/models/{model}/transition-matrix               read   heavy_with=intervals cached
GET    /v1/portfolios/{portfolio}/models/{model}/validation                      read   heavy cached
GET    /v1/portfolios/{portfolio}/models/{model}/versions                        read   cached
POST   /v1/portfolios/{portfolio}/models/{model}/versions                        write  heavy
PUT    /v1/portfolios/{portfolio}/through                                        write
GET    /v1/series                                                                read
POST   /v1/series                                                                write  large_body
GET    /v1/series/{name}                                                         read
GET    /v1/series/{name}/batches                                                 read
DELETE /v1/series/{name}/batches/{batch}                                         write
DELETE /v1/series/{name}/ticks                                                   write  large_body
GET    /v1/series/{name}/ticks                                                   read
POST   /v1/series/{name}/ticks                                                   write  large_body
POST   /v1/validation/migrations                                                 read
POST   /v1/validation/pds                                                        read
"""
OTHER_REQUESTS = """
GET     /docs                                 public
GET     /openapi.json                         public
GET     /static-offline-docs/swagger-ui.css   public
GET     /favicon.ico                          public
GET     /dashboard/no/such.js                 public
GET     /docs/oauth2-redirect                 read
GET     /nothing                              read
GET     /health/live/                         read
GET     /v1/audit/                            read
HEAD    /health/live                          write
HEAD    /v1/portfolios/p                      write
OPTIONS /v1/portfolios                        write
POST    /docs                                 write
POST    /nothing                              write
POST    /v1/matrices/misspelt                 read
POST    /v1/matrices/merge/                   write
POST    /v1/misspelt/p/events                 write large_body
POST    /v1/portfolios/p/events/              write
DELETE  /v1/portfolios/p/                     write
"""


def parsed(table):
    rows = {}
    for line in table.strip().splitlines():
        method, path, scope, *flags = line.split()
        values = {name: value or True for name, _, value in (flag.partition("=") for flag in flags)}
        rows[method, path] = Traits(scope=None if scope == "public" else scope, **values)
    return rows


def test_every_route_has_the_traits_in_the_table():
    table = TraitTable(ROUTERS)
    actual = {
        (method, route.path_format): table.find(method, re.sub(r"{\w+}", "x", route.path_format))
        for router in ROUTERS
        for route in router.routes
        for method in route.methods
    }
    assert actual == parsed(ROUTES)


def test_unknown_paths_other_methods_and_trailing_slashes():
    table = TraitTable(ROUTERS)
    expected = parsed(OTHER_REQUESTS)
    assert {request: table.find(*request) for request in expected} == expected


def test_a_route_that_declares_nothing_stops_the_service_from_starting():
    router = APIRouter()

    @router.get("/v1/portfolios/{portfolio}/new")
    def get_new(): ...

    with pytest.raises(TypeError, match="get_new must declare its scope"):
        TraitTable([router])


def test_a_route_that_declares_only_its_scope_is_light_and_uncached():
    router = APIRouter()

    @router.get("/v1/portfolios/{portfolio}/new")
    @traits(scope="admin")
    def get_new(): ...

    expected = Traits(scope="admin", heavy=False, large_body=False, cached=False)
    assert TraitTable([router]).find("GET", "/v1/portfolios/p/new") == expected


@pytest.mark.parametrize(("method", "path"), [("GET", "/v1/series"), ("POST", "/v1/portfolios/{portfolio}/new")])
def test_only_a_get_under_a_portfolio_can_be_cached(method, path):
    router = APIRouter()

    @router.api_route(path, methods=[method])
    @traits(scope="read", cached=True)
    def new(): ...

    with pytest.raises(TypeError, match="cannot be cached"):
        TraitTable([router])
