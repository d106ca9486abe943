"""What every layer uses, and what depends on no other.

A refusal is a `Problem` and a warning is a `Notice`, both in `errors`. Requests and answers derive from
`schema.Strict`. `settings` and `limits` read the environment, and `callers` says who is acting. Numerical code takes
its array types from `arrays`, its compiler from `compiled`, and reports how far it has come through `progress`.
"""
