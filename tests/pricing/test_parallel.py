import os
from itertools import count, islice
from threading import get_ident

import pytest

from jaxpricer.pricing.engine.parallel import on_threads


@pytest.fixture
def allow_cores(monkeypatch):
    def allow(cores):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)

    return allow


def test_results_come_in_order_from_an_endless_supply(allow_cores):
    allow_cores(3)
    assert list(islice(on_threads(lambda n: n * n, count()), 20)) == [n * n for n in range(20)]


def test_one_allowed_core_starts_no_thread(allow_cores):
    allow_cores(1)
    assert set(on_threads(lambda _: get_ident(), range(5))) == {get_ident()}


def test_an_inner_call_stays_on_the_outer_ones_thread(allow_cores):
    def outer(_):
        return get_ident(), set(on_threads(lambda _: get_ident(), range(4)))

    allow_cores(2)
    for own, inner in on_threads(outer, range(4)):
        assert own != get_ident()
        assert inner == {own}


def test_an_error_reaches_the_caller(allow_cores):
    allow_cores(2)
    with pytest.raises(ZeroDivisionError):
        list(on_threads(lambda n: 1 / n, range(50)))
