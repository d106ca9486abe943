"""What happens to a request before its route, in this order:

    CORSMiddleware        answers a listed site's preflight, and lets its pages read every answer
    proxied.WithoutPrefix takes the operator's prefix off the path
    proxied.HeadAsGet     turns HEAD into GET
    tracing.Tracing       gives it an id, times and logs it, and answers for whatever the rest raise
    lookup.TraitLookup    finds what its route has declared with `@traits`
    access.Access         checks its key against the route's `scope`, and the key's rate
    cache.Caching         answers from memory if the route is `cached`, and with 304 if the ETag holds; passes on
                          a write's preconditions
    limits.BodyLimit      bounds its body, by more if the route takes a `large_body`
    limits.HeavyLimit     makes it wait for a slot if the route is `heavy` or the body is large, and for memory
    proxied.WithPrefix    gives the prefix back to FastAPI, and to each `Location`

Access comes before the cache, so no answer in memory reaches a caller without the right to it. The cache comes before
the limits, so a poll never waits behind heavy requests. All are plain ASGI, since a poll passes through little else.

In these modules `scope` is ASGI's dictionary of the request. A key's scope is `traits.scope` or `required_scope`.
"""
