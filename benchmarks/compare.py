"""Measure each piece of work beside its peer or limit, and print a table. Name some to run only those.

usage: [BESIDE=COMMIT] uv run --group peers python -m benchmarks.compare [NAME ...]
"""

import os
import platform
import re
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does; it must come before numpy.

import psutil

from benchmarks import daily, long_answers, numerics, projections, reading, serving, starting, waiting

COMPARISONS = {
    each.__name__: each
    for each in (
        *(numerics.baum_welch, numerics.market_factor, numerics.laplace, numerics.cohorts, numerics.grades),
        *(reading.reading, serving.polling, serving.upload, daily.daily, daily.daily_auto),
        *(serving.large, long_answers.long_answers, projections.projections, serving.backtest),
        *(waiting.waits, starting.first_use),
    )
}


def main() -> None:
    warnings.simplefilter("ignore", SyntaxWarning)  # A peer's.
    if unknown := set(sys.argv[1:]) - COMPARISONS.keys():
        sys.exit(f"there is no {', '.join(unknown)}; choose from {', '.join(COMPARISONS)}")
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores, memory = len(os.sched_getaffinity(0)), psutil.virtual_memory().total / 2**30
    machine = processor[1] if processor else platform.machine()
    print(f"{cores} cores of {machine}, {memory:.0f} GiB, Python {platform.python_version()}\n")
    print("| work | ours | beside | ratio: median (range) |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or COMPARISONS:
        for row in COMPARISONS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
