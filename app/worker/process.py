"""A worker's handle on the process that runs its jobs, which unlike a thread can be killed."""

import multiprocessing
import signal
import subprocess
import sys
from contextlib import suppress
from enum import StrEnum


class Outcome(StrEnum):
    DONE = "done"
    OUTAGE = "outage"
    DIED = "died"


class JobProcess:
    """The process that runs jobs.

    It lasts from job to job, because loading the kernels takes seconds. Its first outcome says that it is ready.
    """

    def __init__(self, url: str) -> None:
        self.url = url
        self._socket, child_end = multiprocessing.Pipe()
        with child_end:
            # -P keeps a folder called "app" in the user's directory from shadowing ours.
            command = [sys.executable, "-P", "-m", "app.worker.runner", str(child_end.fileno())]
            self._child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[child_end.fileno()], start_new_session=True
            )
        self.send(url)

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def send(self, text: str) -> None:
        with suppress(OSError):  # `outcome` reports a death.
            self._socket.send_bytes(text.encode())

    def outcome(self, seconds: float) -> Outcome | None:
        """Wait some seconds for the outcome of the job. Return None if the process is still at work."""
        try:
            return Outcome(self._socket.recv_bytes().decode()) if self._socket.poll(seconds) else None
        except (EOFError, OSError):
            self._child.wait()
            return Outcome.DIED

    def kill(self) -> str:
        """Kill the process, and describe how it ended, which may have been earlier."""
        self._child.kill()
        status = self._child.wait()
        self._socket.close()
        return f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
