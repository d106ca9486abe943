"""The background worker, which runs calibrations and backtests.

It is two processes, because a thread inside a compiled kernel cannot be stopped. In the first, `main` takes job ids
from the queue and follows the schedules, and `supervisor` sees each job through crashes, time limits and outages of the
database. In the second, `runner` does the jobs' work. `process` is the first one's handle on the second.
"""
