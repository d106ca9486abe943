"""Real creditcycle processes."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

COMMAND = str(Path(sys.executable).with_name("creditcycle"))


def eventually(check, seconds=120):
    """The first true value of `check`. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def environment(**extra):
    # Without cached bytecode, every process would take seconds to start.
    dropped = ("CREDITCYCLE_", "PYTHONDONTWRITEBYTECODE")
    return {name: value for name, value in os.environ.items() if not name.startswith(dropped)} | extra


def run(*arguments, env=None, **options):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment(**env or {}), **options)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def postgres_processes(data_dir):
    """The built-in server of a data folder, then its children."""
    server = psutil.Process(int((data_dir / "postgres/data/postmaster.pid").read_text().split()[0]))
    return [server, *server.children()]


def signal_all(members, number):
    for member in members:
        with suppress(psutil.NoSuchProcess):
            member.send_signal(number)


class Process(subprocess.Popen):
    log: Path
    url: str

    @property
    def output(self):
        return self.log.read_text()

    def family(self):
        return psutil.Process(self.pid).children(recursive=True)

    def job_process(self):
        """The descendant in which jobs run, if there is one just now."""
        for member in self.family():
            with suppress(psutil.NoSuchProcess):
                if "app.worker.runner" in member.cmdline():
                    return member
        return None


class Processes:
    """Starts processes in a folder, and stops those that are left at the end."""

    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.started):
            process.terminate()
            process.wait(60)

    def start(self, *arguments, command=COMMAND, env=None):
        log = self.folder / f"process-{len(self.started)}.log"
        with log.open("wb") as output:
            process = Process(
                [command, *map(str, arguments)],
                stdout=output,
                stderr=output,
                cwd=self.folder,
                env=environment(**env or {}),
                start_new_session=True,
            )
        process.log = log
        self.started.append(process)
        return process

    def serve(self, *arguments, **options):
        return self.until_serving(self.start("serve", "--port", "0", *arguments, **options))

    def until_serving(self, process):
        def address():
            assert process.poll() is None, process.output
            return re.search(r"is at (http://[^,]+),", process.output)

        process.url = eventually(address, 300)[1]
        return process
