"""Running and reaching Postgres. Nothing here knows what the tables mean.

`database` gives connections and transactions, `outages` tells a server that is away from one that is busy, and
`listener` hears of other processes' writes. `bulk` moves many rows by COPY. `migrate` and `backup` look after the
schema and the data, and `embedded` runs the private server that is used when no URL is given.
"""
