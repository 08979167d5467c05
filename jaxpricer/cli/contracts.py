"""The contract that `price`, `greeks` and `simulate` work on."""

import math
from typing import Annotated, Any, NamedTuple

import typer

import jaxpricer as jp
from jaxpricer.support.errors import InputError

Name = Annotated[
    str, typer.Option("--contract", help="A variance, volatility or gamma swap; or a call or put.")
]
Cap = Annotated[
    float | None, typer.Option(help="A multiple of the volatility strike, such as 2.5.")
]
Strike = Annotated[float | None, typer.Option(help="For a call or put, in variance points.")]
Returns = Annotated[
    str, typer.Option(help="simple or log.", show_default="simple for variance, else log")
]
Lag = Annotated[float, typer.Option(help="Years from the last observation to payment.")]

_SWAPS = {"variance": "VarianceSwap", "volatility": "VolatilitySwap", "gamma": "GammaSwap"}
_OPTIONS = ("call", "put")


class Chosen(NamedTuple):
    """A contract under its name on the command line."""

    name: str
    contract: Any

    @property
    def is_option(self) -> bool:
        return self.name in _OPTIONS

    @property
    def quantity(self) -> str:
        """What is found, as its JSON key."""
        return "price" if self.is_option else "strike"

    @property
    def title(self) -> str:
        return "Price" if self.is_option else "Fair strike"

    def formula(self, model: "jp.Model", state: "jp.State", numerics: "jp.Numerics") -> float:
        price: Any = jp.option_price if self.is_option else jp.fair_strike
        return float(price(model, state, self.contract, numerics))

    def in_units(self, value: float) -> dict[str, float]:
        if self.is_option:
            return {"variance_points": value}
        if self.name == "volatility":
            return {"variance_points": value**2, "vol_points": value}
        return {"variance_points": value, "vol_points": math.sqrt(value)}

    def as_dict(self) -> dict[str, Any]:
        names = ("maturity", "observations", "returns", "start", "settlement_lag", "cap", "strike")
        terms = {name: getattr(self.contract, name, None) for name in names}
        return {"contract": self.name} | {name: x for name, x in terms.items() if x is not None}

    def describe(self) -> str:
        terms, cap = self.contract, getattr(self.contract, "cap", None)
        what = f"A {self.name} swap" + ("" if cap is None else f", capped at {cap:g} times,")
        if self.is_option:
            what = f"A variance {self.name}, struck at {terms.strike:g},"
        count = (
            "continuously sampled" if math.isinf(terms.observations) else f"{terms.observations:,}"
        )
        lag = f", paid in year {terms.payment:g}" * (terms.settlement_lag > 0)
        years = f"from year {terms.start:g} to year {terms.maturity:g}"
        return f"{what} on {count} {terms.returns} returns, {years}{lag}."


def choose(
    context: typer.Context,
    name: str,
    maturity: float,
    observations: float | None,
    returns: str,
    **terms: float | None,
) -> Chosen:
    """`terms` are the start, the settlement lag, the cap and the strike."""
    from jaxpricer.support.validation import check_choice

    name = name.replace("_", "-").removesuffix("-swap")
    check_choice("--contract", name, (*_SWAPS, *_OPTIONS))
    given: dict[str, Any] = {term: value for term, value in terms.items() if value is not None}
    if ("strike" in given) != (name in _OPTIONS):
        raise InputError("--strike goes with --contract call or put, and each needs the other")
    if "cap" in given and name not in ("variance", "volatility"):
        raise InputError(f"--contract is {name}, but only variance and volatility take --cap")
    # Each contract has its own default.
    if getattr(context.get_parameter_source("returns"), "name", "") != "DEFAULT":
        given["returns"] = returns
    kind = getattr(jp, _SWAPS.get(name, "VarianceOption"))
    given |= {"kind": name} if name in _OPTIONS else {}
    contract = kind(
        maturity=maturity, observations=1 if observations is None else observations, **given
    )
    if observations is None:
        contract = contract.replace(observations=max(round(52 * (maturity - contract.start)), 1))
    return Chosen(name, contract)
