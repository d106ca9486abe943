"""The ledger, models, derived data and the job queue."""

import sqlalchemy as sa
from alembic import op
from procrastinate.schema import SchemaManager
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

APPEND_ONLY = (
    "batches",
    "events",
    "counts",
    "ticks",
    "receipts",
    "models",
    "versions",
    "followings",
    "activations",
    "audit",
)


def upgrade() -> None:
    _create_tables()
    op.execute(
        """
        CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only', ERRCODE = 'restrict_violation';
        END $$
        """
    )
    for table in APPEND_ONLY:
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
    # Through the driver, because the script has several statements and its own percent signs.
    op.get_bind().connection.driver_connection.execute(SchemaManager.get_schema())


def _create_tables() -> None:
    op.create_table(
        "counts",
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("batch_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("origin", sa.SmallInteger(), nullable=False),
        sa.Column("target", sa.SmallInteger(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("from_rating", sa.Text(), nullable=False),
        sa.Column("to_rating", sa.Text(), nullable=True),
    )
    op.create_index(op.f("counts_batch_id_idx"), "counts", ["batch_id"], unique=False)
    op.create_index(op.f("counts_portfolio_id_number_idx"), "counts", ["portfolio_id", "number"], unique=False)
    op.create_table(
        "events",
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("obligor", sa.Text(collation="C"), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("batch_id", sa.BigInteger(), nullable=False),
        sa.Column("rating", sa.Text(), nullable=True),
        sa.Column("grade", sa.SmallInteger(), nullable=True),
        sa.PrimaryKeyConstraint("portfolio_id", "obligor", "day", "batch_id", name=op.f("events_pkey")),
    )
    op.create_index(op.f("events_batch_id_idx"), "events", ["batch_id"], unique=False)
    op.create_table(
        "histories",
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("obligor", sa.Text(collation="C"), nullable=False),
        sa.Column("days", postgresql.ARRAY(sa.Integer()), nullable=False),
        sa.Column("grades", postgresql.ARRAY(sa.SmallInteger()), nullable=False),
        sa.PrimaryKeyConstraint("portfolio_id", "obligor", name=op.f("histories_pkey")),
    )
    op.create_table(
        "keys",
        sa.Column("name", sa.Text(collation="C"), nullable=False),
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("portfolios", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.Column("rate", sa.Integer(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("keys_pkey")),
        sa.UniqueConstraint("hash", name=op.f("keys_hash_key")),
    )
    op.create_table(
        "portfolios",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(collation="C"), nullable=False),
        sa.Column("scale", sa.JSON(), nullable=False),
        sa.Column("period", sa.Text(), nullable=True),
        sa.Column("description", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("changed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("deleted_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("known_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=True),
        sa.Column("through", sa.Date(), nullable=True),
        sa.Column("through_stated", sa.Boolean(), nullable=False),
        sa.Column("layout", sa.Text(), nullable=True),
        sa.Column("obligors", sa.BigInteger(), nullable=False),
        sa.Column("population", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("portfolios_pkey")),
    )
    op.create_index(
        op.f("portfolios_name_idx"), "portfolios", ["name"], unique=True, postgresql_where=sa.text("deleted_at IS NULL")
    )
    op.create_table(
        "receipts",
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("idempotency_key", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("answer", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("scope", "idempotency_key", name=op.f("receipts_pkey")),
    )
    op.create_table(
        "series",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(collation="C"), nullable=False),
        sa.Column("declared_index", sa.Boolean(), nullable=False),
        sa.Column("known_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("series_pkey")),
        sa.UniqueConstraint("name", name=op.f("series_name_key")),
    )
    op.create_table(
        "tallies",
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("period", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("cells", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("portfolio_id", "period", "number", name=op.f("tallies_pkey")),
    )
    op.create_table(
        "ticks",
        sa.Column("series_id", sa.BigInteger(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("instant", sa.BigInteger(), nullable=False),
        sa.Column("batch_id", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("series_id", "day", "instant", "batch_id", name=op.f("ticks_pkey")),
    )
    op.create_index(op.f("ticks_batch_id_idx"), "ticks", ["batch_id"], unique=False)
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=True),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("request_id", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["portfolio_id"], ["portfolios.id"], name=op.f("audit_portfolio_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("audit_pkey")),
    )
    op.create_index(op.f("audit_portfolio_id_id_idx"), "audit", ["portfolio_id", "id"], unique=False)
    op.create_table(
        "batches",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=True),
        sa.Column("series_id", sa.BigInteger(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("idempotency_key", sa.Text(), nullable=True),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("through", sa.Date(), nullable=True),
        sa.Column("layout", sa.Text(), nullable=True),
        sa.Column("undoes", sa.BigInteger(), nullable=True),
        sa.Column("tally", sa.JSON(), nullable=False),
        sa.Column("sent_by", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["portfolio_id"], ["portfolios.id"], name=op.f("batches_portfolio_id_fkey")),
        sa.ForeignKeyConstraint(["series_id"], ["series.id"], name=op.f("batches_series_id_fkey")),
        sa.ForeignKeyConstraint(["undoes"], ["batches.id"], name=op.f("batches_undoes_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("batches_pkey")),
        sa.UniqueConstraint("undoes", name=op.f("batches_undoes_key")),
    )
    op.create_index(op.f("batches_portfolio_id_idx"), "batches", ["portfolio_id"], unique=False)
    op.create_index(op.f("batches_series_id_idx"), "batches", ["series_id"], unique=False)
    op.create_table(
        "jobs",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("parent_id", sa.Uuid(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("error_code", sa.Text(), nullable=True),
        sa.Column("result", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["parent_id"], ["jobs.id"], name=op.f("jobs_parent_id_fkey")),
        sa.ForeignKeyConstraint(["portfolio_id"], ["portfolios.id"], name=op.f("jobs_portfolio_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("jobs_pkey")),
    )
    op.create_index(op.f("jobs_parent_id_idx"), "jobs", ["parent_id"], unique=False)
    op.create_index(op.f("jobs_portfolio_id_idx"), "jobs", ["portfolio_id"], unique=False)
    op.create_table(
        "models",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(collation="C"), nullable=False),
        sa.ForeignKeyConstraint(["portfolio_id"], ["portfolios.id"], name=op.f("models_portfolio_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("models_pkey")),
        sa.UniqueConstraint("portfolio_id", "name", name=op.f("models_portfolio_id_name_key")),
    )
    op.create_table(
        "protections",
        sa.Column("model_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name=op.f("protections_model_id_fkey")),
        sa.PrimaryKeyConstraint("model_id", name=op.f("protections_pkey")),
    )
    op.create_table(
        "schedules",
        sa.Column("portfolio_id", sa.BigInteger(), nullable=False),
        sa.Column("model", sa.Text(collation="C"), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("next_run", sa.Date(), nullable=False),
        sa.Column("last_job", sa.Uuid(), nullable=True),
        sa.ForeignKeyConstraint(["last_job"], ["jobs.id"], name=op.f("schedules_last_job_fkey")),
        sa.ForeignKeyConstraint(["portfolio_id"], ["portfolios.id"], name=op.f("schedules_portfolio_id_fkey")),
        sa.PrimaryKeyConstraint("portfolio_id", "model", name=op.f("schedules_pkey")),
    )
    op.create_index(op.f("schedules_next_run_idx"), "schedules", ["next_run"], unique=False)
    op.create_table(
        "versions",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("model_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("format", sa.SmallInteger(), nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("period", sa.Text(), nullable=False),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("fit", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name=op.f("versions_model_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("versions_pkey")),
        sa.UniqueConstraint("model_id", "number", name=op.f("versions_model_id_number_key")),
    )
    op.create_table(
        "activations",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("model_id", sa.BigInteger(), nullable=False),
        sa.Column("version_id", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name=op.f("activations_model_id_fkey")),
        sa.ForeignKeyConstraint(["version_id"], ["versions.id"], name=op.f("activations_version_id_fkey")),
        sa.PrimaryKeyConstraint("id", name=op.f("activations_pkey")),
    )
    op.create_index(op.f("activations_model_id_idx"), "activations", ["model_id"], unique=False)
    op.create_table(
        "checkpoints",
        sa.Column("version_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("position", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["version_id"], ["versions.id"], name=op.f("checkpoints_version_id_fkey")),
        sa.PrimaryKeyConstraint("version_id", "number", name=op.f("checkpoints_pkey")),
    )
    op.create_table(
        "followings",
        sa.Column("series", sa.Text(collation="C"), nullable=False),
        sa.Column("version_id", sa.BigInteger(), nullable=False),
        sa.Column("as_index", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["version_id"], ["versions.id"], name=op.f("followings_version_id_fkey")),
        sa.PrimaryKeyConstraint("series", "version_id", name=op.f("followings_pkey")),
    )
