"""Copy the whole database to a file, and back.

The file is a ZIP archive: a manifest, and each table in the text format of COPY, which every Postgres reads. It holds
no schema, only the name of the revision that makes it. ZIP's checksums reveal damage.
"""

import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import IO

import psycopg
import sqlalchemy as sa
from psycopg import sql
from pydantic import BaseModel, ValidationError

from app.core.errors import Conflict, Invalid, Unavailable
from app.store.postgres import migrate
from app.store.postgres.contents import QUEUE_TABLES, Driver, all_tables, last_ids, our_tables, row_count
from app.store.postgres.database import Database, driver
from app.store.tables import metadata

FORMAT = 1
_MANIFEST = "manifest.json"
_BLOCK_BYTES = 1 << 20
_FOREIGN_KEYS = """
    SELECT relname, conname, pg_get_constraintdef(pg_constraint.oid)
    FROM pg_constraint JOIN pg_class ON conrelid = pg_class.oid JOIN pg_namespace ON relnamespace = pg_namespace.oid
    WHERE nspname = current_schema() AND contype = 'f'
"""
_HEARTBEATS = "procrastinate_workers"  # A worker that merely started has left no data.


class Table(BaseModel):
    columns: list[str]
    rows: int


class _Versioned(BaseModel):
    format: int


class Manifest(_Versioned):
    release: str
    revision: str
    taken_at: datetime
    tables: dict[str, Table]
    sequences: dict[str, int]

    @property
    def rows(self) -> int:
        return sum(table.rows for table in self.tables.values())


def back_up(database: Database, path: Path) -> Manifest:
    """Save one snapshot, which holds up no writer. The schema stays as it is, so this can precede an upgrade."""
    with database.write() as guard:
        migrate.lock(guard, shared=True)  # On a connection of its own, so that the snapshot is taken after the wait.
        with database.read() as connection, _replacing(path) as file:
            manifest = _write(connection, file)
            _check(connection, file)
    return manifest


def _write(connection: sa.Connection, file: IO[bytes]) -> Manifest:
    source = driver(connection)
    if (revision := migrate.revision(connection)) is None:
        detail = "creditcycle has never used this database, or this role's search path lacks its schema"
        raise Conflict("no_schema", f"{detail}; check --data-dir or --database-url")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        manifest = Manifest(
            format=FORMAT,
            release=version("creditcycle"),
            revision=revision,
            taken_at=connection.execute(sa.select(sa.func.now())).scalar_one(),
            tables={name: _save(source, archive, name, columns) for name, columns in our_tables(source).items()},
            sequences=last_ids(source),
        )
        archive.writestr(_MANIFEST, manifest.model_dump_json())
    return manifest


def _check(connection: sa.Connection, file: IO[bytes]) -> None:
    """Read a new backup again, and refuse it unless it has every table, with as many rows as the snapshot has."""
    with zipfile.ZipFile(file) as archive:
        manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
        known = migrate.revisions(connection)
        if manifest.revision not in known:
            raise _incomplete(f"a newer creditcycle or another program made revision {manifest.revision}")
        if missing := _missing_from(manifest, is_current=manifest.revision == known[-1]):
            raise _incomplete(f"the database's schema lacks {', '.join(missing)}")
        for name in manifest.tables:
            saved = _lines(archive, name)
            if saved != (stored := row_count(driver(connection), name)):
                raise _incomplete(f"{saved:,} of the {stored:,} rows of {name} were saved")


def _missing_from(manifest: Manifest, is_current: bool) -> list[str]:
    """Name the tables, or else the columns, that a backup lacks. An earlier revision need not have all of today's."""
    tables = QUEUE_TABLES | (metadata.tables.keys() if is_current else {"portfolios"})
    if (missing_tables := sorted(tables - manifest.tables.keys())) or not is_current:
        return missing_tables
    columns = (column for table in metadata.tables.values() for column in table.columns)
    return [str(column) for column in columns if column.name not in manifest.tables[column.table.name].columns]


def restore(database: Database, path: Path) -> Manifest:
    """Make the backup's schema, load it, and migrate to this release, all in one transaction."""
    with _opened(path) as (archive, manifest), database.write() as connection:
        target = driver(connection)
        migrate.lock(connection)
        known = migrate.revisions(connection)
        if manifest.revision not in known:
            raise _too_new(path)
        _require_empty(target)
        current = migrate.revision(connection)
        upgradable = known[: known.index(manifest.revision) + 1]
        if current is not None and current not in upgradable:
            raise Conflict(
                "newer_schema",
                f"the backup is of revision {manifest.revision}, and this database is already at {current}; "
                "restore into a new database or --data-dir, before serving from it",
            )
        migrate.upgrade(connection, manifest.revision)
        if missing := sorted(our_tables(target).keys() - manifest.tables.keys()):
            raise _damaged(path, f"it lacks {', '.join(missing)}")
        try:
            with _unguarded(target, list(manifest.tables)):
                for name, table in manifest.tables.items():
                    if _load(target, archive, name, table.columns) != table.rows:
                        raise _damaged(path, f"{name} does not have its {table.rows:,} rows")
            # The second round mends a backup that an earlier release took without the right to read sequences.
            _set_sequences(target, manifest.sequences)
            _set_sequences(target, last_ids(target))
        except (psycopg.DataError, psycopg.IntegrityError, psycopg.ProgrammingError) as error:
            detail = f"{path} does not fit revision {manifest.revision}: {error.diag.message_primary}"
            raise Invalid("invalid_backup", f"{detail}; nothing was restored") from None
        migrate.upgrade(connection, known[-1])
        target.execute(sql.SQL("ANALYZE {}").format(_names(list(our_tables(target)))))
    return manifest


def _set_sequences(target: Driver, last_values: dict[str, int]) -> None:
    for name, last in last_values.items():
        target.execute("SELECT setval(quote_ident(%s), %s)", [name, last])


def _lines(archive: zipfile.ZipFile, table: str) -> int:
    """Count a saved table's rows. Reading it also verifies its checksum."""
    with archive.open(f"tables/{table}") as member:
        return sum(block.count(b"\n") for block in iter(lambda: member.read(_BLOCK_BYTES), b""))


def _names(names: list[str]) -> sql.Composed:
    return sql.SQL(", ").join(map(sql.Identifier, names))


def _save(source: Driver, archive: zipfile.ZipFile, name: str, columns: list[str]) -> Table:
    statement = sql.SQL("COPY (SELECT {} FROM {}) TO STDOUT").format(_names(columns), sql.Identifier(name))
    with source.cursor() as cursor, archive.open(f"tables/{name}", "w", force_zip64=True) as member:
        block = bytearray()
        with cursor.copy(statement) as copy:
            for row in copy:
                block += row
                if len(block) >= _BLOCK_BYTES:
                    member.write(block)
                    block.clear()
        member.write(block)
        return Table(columns=columns, rows=cursor.rowcount)


def _load(target: Driver, archive: zipfile.ZipFile, name: str, columns: list[str]) -> int:
    statement = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(name), _names(columns))
    with target.cursor() as cursor, archive.open(f"tables/{name}") as member:
        with cursor.copy(statement) as copy:
            while block := member.read(_BLOCK_BYTES):
                copy.write(block)
        return cursor.rowcount


def _require_empty(target: Driver) -> None:
    """Refuse a database that has data, and lock its tables so that it stays empty."""
    for name in all_tables(target):
        # Each table is looked at before it is locked too, so that a refusal stalls nobody.
        for statement in ("SELECT FROM {0} LIMIT 1", "LOCK TABLE {0}; SELECT FROM {0} LIMIT 1"):
            result = target.execute(sql.SQL(statement).format(sql.Identifier(name))).set_result(-1)
            if name != _HEARTBEATS and result.rowcount:
                detail = f"this database has data (in {name}); restore into a new database or --data-dir"
                raise Conflict("database_not_empty", detail)


@contextmanager
def _unguarded(target: Driver, tables: list[str]) -> Iterator[None]:
    """Empty the tables and lift triggers and foreign keys, so they load in any order. Keys are checked at the end."""
    keys = [
        (sql.Identifier(table), sql.Identifier(key), sql.SQL(definition))
        for table, key, definition in target.execute(_FOREIGN_KEYS).fetchall()
    ]
    for table, key, _ in keys:
        target.execute(sql.SQL("ALTER TABLE {} DROP CONSTRAINT {}").format(table, key))
    for name in tables:  # A migration may have put rows in, which the backup has too.
        target.execute(sql.SQL("ALTER TABLE {0} DISABLE TRIGGER USER; TRUNCATE {0}").format(sql.Identifier(name)))
    yield
    for name in tables:
        target.execute(sql.SQL("ALTER TABLE {} ENABLE TRIGGER USER").format(sql.Identifier(name)))
    for parts in keys:
        target.execute(sql.SQL("ALTER TABLE {} ADD CONSTRAINT {} {}").format(*parts))


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that only its owner can read, and that takes the name `path` once it is complete and on disk."""
    if path.exists() and not path.is_file():
        raise Invalid("invalid_path", f"{path} is not a regular file")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as scratch:
            partial = Path(scratch, "partial")
            partial.touch(mode=0o600)
            with partial.open("w+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise Unavailable("cannot_write", f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """Open a backup, after reading all of it to check that it is whole and of a format that this release knows."""
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            text = archive.read(_MANIFEST)
            if _Versioned.model_validate_json(text).format != FORMAT:
                raise _too_new(path)
            manifest = Manifest.model_validate_json(text)
            for name in manifest.tables:
                _lines(archive, name)
        except ValidationError:
            raise _damaged(path, "its manifest cannot be read") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError) as error:
            raise _damaged(path, str(error).strip('"')) from None
        yield archive, manifest


def _incomplete(why: str) -> Conflict:
    return Conflict("incomplete_backup", f"the backup would not be whole, since {why}; nothing was saved")


def _damaged(path: Path, why: str) -> Invalid:
    return Invalid("invalid_backup", f"{path} is damaged, or is no backup of creditcycle ({why}); nothing was restored")


def _too_new(path: Path) -> Conflict:
    return Conflict("newer_backup", f"a newer creditcycle made {path}; upgrade creditcycle to restore it")
