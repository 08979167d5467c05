"""What a second factor costs, against the same model without it, on factors as fits give them."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
from bench_books import CLOSES, a_third_capped, book
from bench_options import SPOT, YEARS, strikes
from bench_realised import simulation_time
from harness import fresh, note, ratio, seconds, warm

import jaxpricer as jp
from jaxpricer.pricing.engine.formula import formula_of

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models import build
from two_factor_values import LIKE_A_FIT

ONE, STATE = build(LIKE_A_FIT | {"second_factor": None}), jp.State(0.018, 0.045)
# Today's second variance is zero, and Feller's ratio is 0.02.
MODELS = {
    f"sigma {sigma:g}": ONE.replace(
        second_factor=jp.VarianceFactor(kappa, 0.01 * sigma**2 / kappa, sigma, -0.99)
    )
    for kappa, sigma in ((2.5, 3.0), (5.0, 5.0), (9.0, 7.0))
}


def value_book(model: jp.Model) -> float:
    return jp.value(model, STATE, a_third_capped(book(1000)), "2020-03-31", CLOSES).total


def factors() -> None:
    surface, vix = (
        jp.EuropeanOption(strikes(100), YEARS),
        jp.VixOption(np.linspace(10, 70, 30), YEARS[:6]),
    )
    for label, price, most in (
        ("a daily strike", partial(jp.fair_strike, swap=jp.VarianceSwap(1.0, 252, "log")), 2),
        ("1,000 Europeans", partial(jp.option_price, option=surface, spot=SPOT), 2),
        ("180 VIX options", partial(jp.option_price, option=vix), 3),
    ):
        t = warm(
            {name: partial(price, model, STATE) for name, model in (MODELS | {"": ONE}).items()}
        )
        for name in MODELS:
            ratio(f"{label}, {name} / one factor", t[name], t[""], at_most=most)

    for name, model in MODELS.items():
        for days in (21, 252):
            swap = jp.VarianceSwap(days / 252, days, "log", cap=2.5)
            formula = warm({"": partial(jp.fair_strike, model, STATE, swap)}, rounds=5)[""]
            label = f"simulation / formula: capped, {days} days, {name}"
            ratio(label, simulation_time(model, STATE, swap), formula, at_least=20)

    # A book's time does not depend on the parameters.
    books = [partial(value_book, model) for model in (MODELS["sigma 5"], ONE)]
    for call in books:
        call()
    ratio("1,000 trades, a third capped / one factor", *map(seconds, books), at_most=10)
    _, memory = fresh("from bench_factors import *", "value_book(MODELS['sigma 5'])")
    note("peak memory for that book", f"{memory:.0f} MB")

    ratio("a capped swap: with complex products / four real ones", *products_both_ways())


def products_both_ways() -> tuple[float, float]:
    swap = jp.VarianceSwap(1.0, 252, "log", cap=2.5)
    real = formula_of(swap)

    def complex_product(times: Callable, a: tuple, b: tuple) -> tuple[jax.Array, jax.Array]:
        product = times(jax.lax.complex(*a), jax.lax.complex(*b))
        return product.real, product.imag

    patched = patch("jaxpricer.numerics.linear._product", complex_product)(real.function)
    formulas = {"complex": replace(real, function=patched), "real": real}
    jax.clear_caches()  # Or the patched function would reuse parts that were traced before.
    t = warm({n: partial(f, MODELS["sigma 5"], STATE, swap, None) for n, f in formulas.items()})
    return t["complex"], t["real"]
