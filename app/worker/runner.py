"""The process in which jobs run. Its worker starts it, and speaks to it over the socket whose number it is given."""

import os
import queue
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from app.core.logs import configure_logging
from app.service.common import jobs
from app.service.models import calibrations, drawing
from app.service.operations.warmup import warm_up
from app.service.validation import backtests
from app.store.postgres.database import Database
from app.store.postgres.outages import is_outage
from app.worker.process import Outcome

RUNNERS: dict[str, jobs.Runner] = {
    calibrations.KIND: drawing.run,
    calibrations.FIT_PART: drawing.run_fit,
    drawing.DRAWS_PART: drawing.run_draws,
    backtests.KIND: backtests.run,
    backtests.PART: backtests.run_part,
}


def main(worker: Connection) -> None:
    configure_logging()
    inbox: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(worker, inbox), daemon=True).start()
    database = Database(inbox.get())
    warm_up(fitting=True)
    outcome = Outcome.DONE
    while True:
        worker.send_bytes(outcome.encode())
        try:
            jobs.run(database, inbox.get(), RUNNERS)
            outcome = Outcome.DONE
        except Exception as error:
            if not is_outage(error):
                raise
            outcome = Outcome.OUTAGE


def _listen(worker: Connection, inbox: queue.SimpleQueue[str]) -> None:
    """Pass on the worker's messages. The socket closes however the worker ends, and a job must not outlive it."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(worker.recv_bytes().decode())
    os._exit(0)


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
