import psycopg
import pytest
import sqlalchemy as sa

from app.core.errors import Conflict
from app.store.postgres.embedded import EmbeddedPostgres, running_url


def test_a_private_server_in_a_closed_folder_with_spaces(tmp_path):
    tmp_path.chmod(0o700)
    folder = tmp_path / "my data"
    with EmbeddedPostgres(folder) as postgres:
        assert running_url(folder) == postgres.url
        assert (folder / "password").stat().st_mode & 0o077 == 0
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(sa.make_url(postgres.url).set(password="wrong").render_as_string(False))
        with pytest.raises(Conflict, match="another creditcycle"), EmbeddedPostgres(folder):
            pass
        assert running_url(folder) == postgres.url
    assert running_url(folder) is None
    assert tmp_path.stat().st_mode & 0o777 == 0o700


def test_another_major_version_is_refused_with_advice(tmp_path):
    (tmp_path / "postgres/data").mkdir(parents=True)
    (tmp_path / "postgres/data/PG_VERSION").write_text("16\n")
    with pytest.raises(Conflict, match=r"Postgres 16.*pg_dump"), EmbeddedPostgres(tmp_path):
        pass
