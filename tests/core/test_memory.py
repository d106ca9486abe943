from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from app.core import memory
from app.core.errors import TooLarge, Unavailable
from app.core.memory import Budget, Reservation
from tests.support.processes import eventually


def holding(budget, amount):
    reservation = Reservation(budget)
    assert reservation.try_reserve(amount)
    return reservation


def test_a_request_waits_until_another_leaves_room():
    budget = Budget(1600)
    first, second = holding(budget, 1000), Reservation(budget)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(second.reserve, 1000)
        assert not wait([waiting], 0.1).done
        budget.release(first)
        waiting.result()
    assert not first.try_reserve(1)


def test_waiting_ends_and_what_could_never_fit_does_not_wait(monkeypatch):
    monkeypatch.setattr(memory, "WAIT_SECONDS", 0.01)
    budget = Budget(1600)
    holding(budget, 1000)
    with pytest.raises(Unavailable):
        Reservation(budget).reserve(1000)
    with pytest.raises(TooLarge, match="CREDITCYCLE_MAX_MEMORY_BYTES"):
        Reservation(budget).reserve(1501)


def test_large_requests_leave_room_for_small_ones():
    budget = Budget(1600)
    holding(budget, 50)
    holding(budget, 1500)
    holding(budget, 50)
    assert not Reservation(budget).try_reserve(1)


def test_a_large_request_joins_another_only_if_both_can_still_grow():
    budget = Budget(1600)
    first = holding(budget, 700)
    assert not Reservation(budget).try_reserve(700)
    second = holding(budget, 500)
    assert first.try_reserve(150)
    assert second.try_reserve(150)


def test_memory_that_was_needed_briefly_serves_the_next_step():
    budget = Budget(1600)
    reservation = Reservation(budget)
    reservation.reserve(1500, briefly=True)
    assert not Reservation(budget).try_reserve(101)
    assert reservation.try_reserve(1500)


def test_of_two_that_wait_for_each_other_the_later_gives_way(monkeypatch):
    monkeypatch.setattr(memory, "WAIT_SECONDS", 600)
    budget = Budget(1600)
    holding(budget, 10)  # This one never waits, and has too little to help.
    first, second = holding(budget, 600), holding(budget, 600)
    with ThreadPoolExecutor() as pool:
        later, earlier = pool.submit(second.reserve, 600), pool.submit(first.reserve, 600)
        with pytest.raises(Unavailable):
            later.result()
        budget.release(second)
        earlier.result()


def test_only_a_few_requests_wait_so_that_threads_are_left_for_the_holders():
    budget = Budget(1600)
    first = holding(budget, 1500)

    def use_a_little():
        reservation = Reservation(budget)
        reservation.reserve(150)
        budget.release(reservation)

    with ThreadPoolExecutor(20) as pool:
        requests = [pool.submit(use_a_little) for _ in range(20)]
        eventually(lambda: sum(request.done() for request in requests) == 12, 20)
        budget.release(first)
    assert sum(isinstance(request.exception(), Unavailable) for request in requests) == 12
