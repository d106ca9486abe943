"""Rerun the papers' experiments, and exit with 1 if one of our figures is outside its tolerance.

usage: uv run python -m benchmarks.papers [--quick] [PAPER ...]
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

PAPERS = ("cousin_lelong_picard", "nakagawa_takada", "he_khedher_spreij", "cousin_kheliouen", "tardelli")


def main() -> int:
    parser = argparse.ArgumentParser(description="Rerun the papers' experiments.")
    parser.add_argument("--quick", action="store_true", help="use fewer histories")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"{min(unknown)} is not one of {', '.join(PAPERS)}")

    # Each core takes whole histories, so no process needs threads. This must be said before numpy is imported.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    header = import_module("benchmarks.papers.figures").HEADER
    outside = 0
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in arguments.papers or PAPERS:
            paper = import_module(f"benchmarks.papers.{name}")
            print(f"\n## {paper.TITLE}\n\n{header}")
            for figure in paper.figures(pool, arguments.quick):
                print(figure, flush=True)
                outside += not figure.is_within
    print(f"\nFigures outside their tolerance: {outside}.")
    return 1 if outside else 0


if __name__ == "__main__":
    sys.exit(main())
