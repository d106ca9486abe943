"""The tables. The migrations must give exactly these, and a test checks it."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ix": "%(table_name)s_%(column_0_N_name)s_idx",
    }
)

_MOMENT = sa.DateTime(timezone=True)
_NAME = sa.Text(collation="C")  # Byte order, so that pages come out the same on every server.


def _id() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True)


def _required(name: str, *kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *kind, nullable=False, **options)


def _owner(name: str, table: str, **options: Any) -> sa.Column[Any]:
    return _required(name, sa.BigInteger, sa.ForeignKey(f"{table}.id"), **options)


portfolios = sa.Table(
    "portfolios",
    metadata,
    _id(),
    _required("name", _NAME),
    _required("scale", sa.JSON),
    sa.Column("period", sa.Text),
    sa.Column("description", sa.Text),
    _required("created_at", _MOMENT),
    _required("changed_at", _MOMENT),
    sa.Column("deleted_at", _MOMENT),
    # Derived from the ledger:
    _required("known_at", _MOMENT),
    sa.Column("first_day", sa.Date),
    sa.Column("through", sa.Date),
    _required("through_stated", sa.Boolean),
    sa.Column("layout", sa.Text),
    _required("obligors", sa.BigInteger),
    _required("population", ARRAY(sa.BigInteger)),
    sa.Index(None, "name", unique=True, postgresql_where=sa.text("deleted_at IS NULL")),
)

series = sa.Table(
    "series",
    metadata,
    _id(),
    _required("name", _NAME, unique=True),
    _required("declared_index", sa.Boolean),
    _required("known_at", _MOMENT),
    sa.Column("header", sa.Text),
)

# The ledger. Triggers refuse any change to a stored row of these tables.

batches = sa.Table(
    "batches",
    metadata,
    _id(),
    sa.Column("portfolio_id", sa.BigInteger, sa.ForeignKey("portfolios.id"), index=True),
    sa.Column("series_id", sa.BigInteger, sa.ForeignKey("series.id"), index=True),
    _required("kind", sa.Text),
    _required("created_at", _MOMENT),
    sa.Column("idempotency_key", sa.Text),
    _required("content_hash", sa.Text),
    sa.Column("through", sa.Date),
    sa.Column("layout", sa.Text),
    sa.Column("undoes", sa.BigInteger, sa.ForeignKey("batches.id"), unique=True),
    _required("tally", sa.JSON),
    _required("sent_by", sa.Text),
    sa.Column("cures", sa.JSON(none_as_null=True)),
)

# Bulk tables have no foreign keys, which Postgres would check row by row during COPY.
events = sa.Table(
    "events",
    metadata,
    _required("portfolio_id", sa.BigInteger, primary_key=True),
    _required("obligor", _NAME, primary_key=True),
    _required("day", sa.Date, primary_key=True),
    _required("batch_id", sa.BigInteger, primary_key=True, index=True),
    sa.Column("rating", sa.Text),
    sa.Column("grade", sa.SmallInteger),  # -1 is withdrawn; NULL retracts the event.
)

counts = sa.Table(
    "counts",
    metadata,
    _required("portfolio_id", sa.BigInteger),
    _required("batch_id", sa.BigInteger, index=True),
    _required("number", sa.Integer),
    _required("origin", sa.SmallInteger),
    _required("target", sa.SmallInteger),
    _required("count", sa.BigInteger),
    _required("from_rating", sa.Text),
    sa.Column("to_rating", sa.Text),
    sa.Index(None, "portfolio_id", "number"),
)

ticks = sa.Table(
    "ticks",
    metadata,
    _required("series_id", sa.BigInteger, primary_key=True),
    _required("day", sa.Date, primary_key=True),
    _required("instant", sa.BigInteger, primary_key=True),
    _required("batch_id", sa.BigInteger, primary_key=True, index=True),
    _required("time", sa.Text),
    sa.Column("value", sa.Double),  # NULL retracts the tick.
)

receipts = sa.Table(
    "receipts",
    metadata,
    _required("scope", sa.Text, primary_key=True),
    _required("idempotency_key", sa.Text, primary_key=True),
    _required("content_hash", sa.Text),
    _required("answer", sa.JSON),
)

models = sa.Table(
    "models",
    metadata,
    _id(),
    _owner("portfolio_id", "portfolios"),
    _required("name", _NAME),
    sa.UniqueConstraint("portfolio_id", "name"),
)

versions = sa.Table(
    "versions",
    metadata,
    _id(),
    _owner("model_id", "models"),
    _required("number", sa.Integer),
    _required("created_at", _MOMENT),
    _required("format", sa.SmallInteger),
    _required("family", sa.Text),
    _required("period", sa.Text),
    _required("parameters", sa.JSON),
    _required("options", sa.JSON),
    sa.Column("fit", sa.JSON(none_as_null=True)),
    _required("warnings", sa.JSON),
    sa.UniqueConstraint("model_id", "number"),
)

parameter_draws = sa.Table(
    "parameter_draws",
    metadata,
    _owner("version_id", "versions", primary_key=True),
    _required("number", sa.Integer, primary_key=True),
    _required("draw", sa.JSON),  # A family, its parameters, its options and its position after the fitting range.
)

followings = sa.Table(
    "followings",
    metadata,
    _required("series", _NAME, primary_key=True),
    _owner("version_id", "versions", primary_key=True),
    _required("as_index", sa.Boolean),
)

activations = sa.Table(
    "activations",
    metadata,
    _id(),
    _owner("model_id", "models", index=True),
    _owner("version_id", "versions"),
    _required("created_at", _MOMENT),
)

audit = sa.Table(
    "audit",
    metadata,
    _id(),
    _required("at", _MOMENT),
    _required("actor", sa.Text),
    _required("action", sa.Text),
    sa.Column("portfolio_id", sa.BigInteger, sa.ForeignKey("portfolios.id")),
    _required("details", sa.JSON),
    sa.Column("request_id", sa.Text),
    sa.Index(None, "portfolio_id", "id"),
)

APPEND_ONLY = (
    batches,
    events,
    counts,
    ticks,
    receipts,
    models,
    versions,
    parameter_draws,
    followings,
    activations,
    audit,
)

# Derived from the ledger, and kept up to date in the transaction of each batch.

histories = sa.Table(
    "histories",
    metadata,
    _required("portfolio_id", sa.BigInteger, primary_key=True),
    _required("obligor", _NAME, primary_key=True),
    _required("days", ARRAY(sa.Integer)),
    _required("grades", ARRAY(sa.SmallInteger)),
)

tallies = sa.Table(
    "tallies",
    metadata,
    _required("portfolio_id", sa.BigInteger, primary_key=True),
    _required("period", sa.Text, primary_key=True),
    _required("number", sa.Integer, primary_key=True),
    _required("cells", sa.LargeBinary),  # A square table of little-endian int32, row by row.
)

checkpoints = sa.Table(
    "checkpoints",
    metadata,
    _owner("version_id", "versions", primary_key=True),
    _required("number", sa.Integer, primary_key=True),
    _required("position", sa.JSON),
)

# Settings and work in progress. The audit trail has their changes.

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Uuid, primary_key=True),
    _owner("portfolio_id", "portfolios", index=True),
    sa.Column("parent_id", sa.Uuid, sa.ForeignKey("jobs.id"), index=True),
    _required("kind", sa.Text),
    _required("request", sa.JSON),
    _required("status", sa.Text),
    _required("progress", sa.Double),
    _required("attempts", sa.Integer),
    _required("created_by", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("error_code", sa.Text),
    sa.Column("result", sa.JSON(none_as_null=True)),
    _required("created_at", _MOMENT),
    sa.Column("started_at", _MOMENT),
    sa.Column("finished_at", _MOMENT),
    sa.Column("stage", sa.Text),
)

schedules = sa.Table(
    "schedules",
    metadata,
    _owner("portfolio_id", "portfolios", primary_key=True),
    _required("model", _NAME, primary_key=True),
    _required("request", sa.JSON),
    _required("next_run", sa.Date, index=True),
    sa.Column("last_job", sa.Uuid, sa.ForeignKey("jobs.id")),
)

protections = sa.Table("protections", metadata, _owner("model_id", "models", primary_key=True))

keys = sa.Table(
    "keys",
    metadata,
    sa.Column("name", _NAME, primary_key=True),
    _required("hash", sa.LargeBinary, unique=True),
    _required("scope", sa.Text),
    sa.Column("portfolios", ARRAY(sa.Text)),
    sa.Column("rate", sa.Integer),
    _required("created_at", _MOMENT),
    sa.Column("expires_at", _MOMENT),
    sa.Column("revoked_at", _MOMENT),
)
