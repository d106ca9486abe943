"""One budget of memory for all the requests of a process, from which each reserves before it spends.

The API gives each request a `Reservation`. Code that is about to need much memory calls `reserve` with an estimate,
which waits until other requests have left room. Outside a request, as in `analyze`, nothing is counted.
"""

import threading
import time
from collections.abc import Iterable
from contextvars import ContextVar

from app.core.errors import Unavailable
from app.core.limits import over

WAIT_SECONDS = 300  # This outlasts the largest upload.
_MOST_WAITING = 8
_HEADROOM = 1.25
_SPARE_SHARE = 16  # One part in this many is kept for small requests, so that they never wait for large ones.


def busy() -> Unavailable:
    return Unavailable("busy", "the service is busy with other heavy requests; try again")


class Budget:
    """The bytes that requests hold. Any thread may use it."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._spare = total // _SPARE_SHARE
        self.largest = total - self._spare
        """The most that one request may hold."""
        self._held: dict[Reservation, int] = {}
        self._waiting: dict[Reservation, int] = {}
        self._changed = threading.Condition()

    def try_hold(self, holder: "Reservation", amount: int) -> bool:
        """Raise what `holder` holds to `amount` if there is room now, and return whether there was."""
        if amount > self.largest:
            detail = f"this needs about {amount:,} bytes of memory, and one request may have {self.largest:,} of {{}}"
            raise over("max_memory_bytes", f"{detail}; send the file in parts, or ask for fewer paths")
        with self._changed:
            if not self._fits(holder, amount, beside=self._held):
                return False
            self._held[holder] = max(amount, self._held.get(holder, 0))
            return True

    def hold(self, holder: "Reservation", amount: int) -> None:
        """Raise what `holder` holds to `amount`, and wait for room if there is none."""
        deadline = time.monotonic() + WAIT_SECONDS
        with self._changed:
            if self.try_hold(holder, amount):
                return
            # A request waits on a thread, and those that hold the memory need threads to finish.
            if len(self._waiting) >= _MOST_WAITING and self._held.get(holder, 0) <= self._spare:
                raise busy()
            self._waiting[holder] = amount
            self._changed.notify_all()  # Now that this one waits too, another may have to give way.
            try:
                while not self.try_hold(holder, amount):
                    if self._must_give_way(holder) or not self._changed.wait(deadline - time.monotonic()):
                        raise busy()
            finally:
                del self._waiting[holder]

    def release(self, holder: "Reservation") -> None:
        with self._changed:
            if self._held.pop(holder, None):
                self._changed.notify_all()

    def _fits(self, holder: "Reservation", amount: int, beside: Iterable["Reservation"]) -> bool:
        own = self._held.get(holder, 0)
        if amount <= own:
            return True
        amounts = [amount, *(self._held[other] for other in beside if other is not holder)]
        large = [each for each in amounts if each > self._spare]
        # A large request joins others only if that leaves them all room for their later, smaller steps.
        joins = amount > max(2 * own, self._spare) and len(large) > 1
        return sum(amounts) <= self._total and sum(large) * (_HEADROOM if joins else 1) <= self.largest

    def _must_give_way(self, holder: "Reservation") -> bool:
        """If holders wait for each other's memory, the last to come is refused, so that the others can finish."""
        stopped = [each for each in self._held if each in self._waiting]
        if any(self._fits(each, self._waiting[each], beside=stopped) for each in stopped):
            return False
        return stopped[-1:] == [holder]


class Reservation:
    """One request's part of the budget. It only grows, until the answer has been sent."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.kept = 0
        """The bytes that the request keeps to its end. It may hold more, for a peak that has passed or is to come."""

    def reserve(self, amount: int, *, briefly: bool = False) -> None:
        self.budget.hold(self, self.kept + amount)
        if not briefly:
            self.kept += amount

    def try_reserve(self, amount: int) -> bool:
        """Reserve without waiting, and return whether there was room."""
        has_room = self.budget.try_hold(self, self.kept + amount)
        if has_room:
            self.kept += amount
        return has_room


reservation: ContextVar[Reservation | None] = ContextVar("reservation", default=None)


def reserve(amount: int, *, briefly: bool = False) -> None:
    """Wait until the current request may spend `amount` more bytes. Those needed `briefly` can serve its next step."""
    if current := reservation.get():
        current.reserve(amount, briefly=briefly)


def expect(amount: int) -> None:
    """Wait for the bytes that the current request is guessed to need. However large, a guess brings no 413.

    Requests that took their memory only step by step could all end up waiting for each other.
    """
    if current := reservation.get():
        current.budget.hold(current, min(amount, current.budget.largest))
