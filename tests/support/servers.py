"""Debian's Postgres 15, PgBouncer and nginx, each started on loopback in a folder of its own."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
import psycopg
import pytest

from tests.support.processes import eventually, signal_all

_FOLDERS = os.pathsep.join(["/usr/lib/postgresql/15/bin", os.environ["PATH"], "/usr/sbin"])
# Postgres and PgBouncer refuse to run as root.
_OWNER = {"user": "nobody"} if os.geteuid() == 0 else {}


def program(name):
    return shutil.which(name, path=_FOLDERS) or pytest.skip(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _folder():
    with tempfile.TemporaryDirectory() as folder:
        if _OWNER:
            shutil.chown(folder, **_OWNER)
        yield Path(folder)


@contextmanager
def _running(command, folder, port, stop=signal.SIGTERM):
    log = folder / "output.log"
    with log.open("wb") as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output, **_OWNER)
    try:
        eventually(lambda: process.poll() is not None or _listens(port))
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.send_signal(stop)
        process.wait(60)


@dataclass
class Postgres:
    port: int
    pid: int

    def url(self, database="postgres", user="owner", port=None):
        return f"postgresql://{user}@127.0.0.1:{port or self.port}/{database}"

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def new_database(self, *settings, options=""):
        """Return its name. Each setting, such as "DateStyle = German", is its default."""
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} {options}")
        for setting in settings:
            self.execute(f"ALTER DATABASE {name} SET {setting}")
        return name

    @contextmanager
    def frozen(self):
        server = psutil.Process(self.pid)
        server.suspend()
        members = [server, *server.children()]
        signal_all(members, signal.SIGSTOP)
        try:
            yield
        finally:
            signal_all(members, signal.SIGCONT)


@contextmanager
def postgres():
    with _folder() as folder:
        data, port = folder / "data", free_port()
        initialise = [
            program("initdb"),
            "-D",
            data,
            "-U",
            "owner",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        ]
        subprocess.run(initialise, cwd=folder, check=True, capture_output=True, **_OWNER)
        command = [program("postgres"), "-D", data, "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        with _running(command, folder, port, stop=signal.SIGQUIT) as process:
            server = Postgres(port, process.pid)
            eventually(lambda: psycopg.pq.PGconn.ping(server.url().encode()) == psycopg.pq.Ping.OK)
            yield server


@contextmanager
def pgbouncer(server, mode):
    """Yield its port."""
    with _folder() as folder:
        port = free_port()
        (folder / "users").write_text('"owner" ""\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = users\npool_mode = {mode}\ndefault_pool_size = 50\n"
            "server_connect_timeout = 3\n"
        )
        with _running([program("pgbouncer"), "pgbouncer.ini"], folder, port):
            yield port


@contextmanager
def nginx(server_block, port):
    """Yield the file of its certificate. The block names that and its key as in /etc/creditcycle."""
    with _folder() as folder:
        names = ("-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1")
        files = ("-keyout", "key.pem", "-out", "certificate.pem")
        make_certificate = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, *files]
        subprocess.run(make_certificate, cwd=folder, check=True, capture_output=True, **_OWNER)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in kinds)
        server_block = server_block.replace("/etc/creditcycle", str(folder))
        (folder / "nginx.conf").write_text(
            f"daemon off;\npid {folder}/pid;\nevents {{}}\nhttp {{\naccess_log off;\n{scratch}{server_block}\n}}\n"
        )
        with _running([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], folder, port):
            yield folder / "certificate.pem"
