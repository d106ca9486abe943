"""The HTTP entrance. It turns a request into one call of `app.service`, and the answer or error into a response.

A request passes through `middleware`, which may refuse it or answer it from memory, and then reaches one of `routes`.
The middleware names no route: it acts on the `traits` that each route declares.

    main        assembles the application
    traits      a route's scope, weight and caching, and how a request's are found
    requests    what routes take: the database, names, query parameters, uploads
    responses   how routes answer: JSON or CSV
    problems    how every error is answered
    openapi     the finishing of the OpenAPI document, with `examples`
"""
