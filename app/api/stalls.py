"""Measure how long requests wait before the service even sees them, which no request's own clock can."""

import asyncio
import time

import prometheus_client

STALLED = prometheus_client.Counter(
    "creditcycle_stalled_seconds", "Time in stalls of over a quarter of a second, during which no request is read."
)
_TICK_SECONDS = 0.05
_STALL_SECONDS = 0.25


async def watch_for_stalls() -> None:
    """Count the time by which the event loop wakes late."""
    while True:
        due_at = time.monotonic() + _TICK_SECONDS
        await asyncio.sleep(_TICK_SECONDS)
        if (late := time.monotonic() - due_at) > _STALL_SECONDS:
            STALLED.inc(late)
