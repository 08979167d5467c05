"""A new contract, written as a record and one function, gets all that the built-in ones have."""

import pickle
from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpricer as jp
from jaxpricer.contracts.contract import Count, Swap, Times
from jaxpricer.pricing.engine.formula import prices
from jaxpricer.support.validation import POSITIVE, Numbers


@dataclass(frozen=True, eq=False)
class Toy(Swap):
    size: Numbers
    copies: Count = 1
    side: Literal["long", "short"] = "long"
    cap: Numbers = None
    times: Times = None

    def rules(self):
        for name, value in self.numbers().items():
            yield POSITIVE.applied_to(name, value)


@prices(Toy, "the toy")
def toy_price(model, state, toy, numerics):
    # A `while_loop` has no reverse mode, and a comparison would hide a NaN in the cap.
    total = jax.lax.while_loop(
        lambda carry: carry[0] < toy.copies,
        lambda carry: (carry[0] + 1, carry[1] + toy.size * state.variance / model.kappa),
        (0.0, 0.0),
    )[1]
    total = total if toy.cap is None else jnp.where(total > toy.cap, toy.cap, total)
    total = total if toy.times is None else total * toy.times[-1]
    return total if toy.side == "long" else -total


@pytest.mark.parametrize(
    ("toy", "expected"),
    [
        (Toy(40, 3), 3),
        (Toy(40, 3, "short", cap=2), -2),
        (Toy(40, times=[1, 2, 5]), 5),
        (Toy([40, 80], [[1], [2]]), [[1, 2], [2, 4]]),
    ],
)
def test_plain_calls_batches_and_jit_agree(model, state, toy, expected):
    for price in (jp.fair_strike, jax.jit(jp.fair_strike)):
        np.testing.assert_allclose(price(model, state, toy), expected, rtol=1e-14)
    assert pickle.loads(pickle.dumps(toy)) == toy


def test_it_has_greeks_and_reverse_mode(model, state):
    greeks = jp.greeks(model, state, Toy(40, 3), order=2)
    assert (greeks.variance, greeks.kappa, greeks.hessian[0, 0]) == pytest.approx((60, -1.5, 1.5))
    assert jax.grad(jp.fair_strike, 2)(model, state, Toy(40, 3)).size == pytest.approx(0.075)


def test_its_rules_raise_or_spoil_one_lane(model, state):
    for terms, message in (
        ({"cap": [1, -1]}, r"cap\[1\] is -1"),
        ({"side": "lung"}, "Did you mean 'long'"),
        ({"times": [1, 1]}, r"times\[0\] is 1"),
        ({"size": None}, "size is None"),
    ):
        with pytest.raises(jp.InputError, match=message):
            Toy(**{"size": 40} | terms)
    lanes = jax.vmap(lambda cap: jp.fair_strike(model, state, Toy(40, cap=cap)))(jnp.array([2, -1]))
    np.testing.assert_array_equal(lanes, [1, np.nan])


def test_its_failures_are_named(model, state):
    with pytest.raises(jp.InfiniteMomentError, match="the toy is infinite"):
        jp.fair_strike(model.replace(kappa=0), state, Toy(40))
    with pytest.raises(jp.InputError, match="a str is not a contract"):
        jp.greeks(model, state, "toy")


def test_new_numbers_and_times_do_not_compile_anew(model, state, compilations):
    for toys in ([Toy(1), Toy(1, times=[1, 2])], [Toy(2, 5), Toy(3, 2, times=[1, 2, 3])]):
        compilations.clear()
        for toy in toys:
            jp.fair_strike(model, state, toy)
    assert not compilations
