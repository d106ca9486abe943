"""The header under which a series' values came, and the cures that a batch of counts left out."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("series", sa.Column("header", sa.Text))
    op.add_column("batches", sa.Column("cures", sa.JSON))
