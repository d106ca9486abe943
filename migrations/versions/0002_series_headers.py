"""A series' header, the cures that a batch of counts left out, a job's stage, and parameter draws."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("series", sa.Column("header", sa.Text))
    op.add_column("batches", sa.Column("cures", sa.JSON))
    op.add_column("jobs", sa.Column("stage", sa.Text))
    op.create_table(
        "parameter_draws",
        sa.Column("version_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("draw", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["version_id"], ["versions.id"], name=op.f("parameter_draws_version_id_fkey")),
        sa.PrimaryKeyConstraint("version_id", "number", name=op.f("parameter_draws_pkey")),
    )
    op.execute(
        "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON parameter_draws "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
    )
