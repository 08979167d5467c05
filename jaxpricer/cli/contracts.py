"""The contract that `price`, `greeks` and `simulate` work on."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import typer

import jaxpricer as jp
from jaxpricer.cli.flags import flag
from jaxpricer.support.errors import InputError

_SWAPS = {"variance": "VarianceSwap", "volatility": "VolatilitySwap", "gamma": "GammaSwap"}
_OPTIONS = ("call", "put")


@dataclass(frozen=True)
class ContractFlags:
    contract: Annotated[str, flag("A variance, volatility or gamma swap; or a call or put.")] = (
        "variance"
    )
    maturity: Annotated[float, flag("Years to the last observation.")] = 1.0
    observations: Annotated[
        float | None, flag("The number of returns, or inf. By default 52 a year.", metavar="N")
    ] = None
    returns: Annotated[
        str, flag("simple or log.", show_default="simple for variance, else log")
    ] = "simple"
    start: Annotated[float, flag("Years to the first observation.")] = 0.0
    settlement_lag: Annotated[float, flag("Years from the last observation to payment.")] = 0.0
    cap: Annotated[float | None, flag("A multiple of the volatility strike, such as 2.5.")] = None
    strike: Annotated[float | None, flag("For a call or put, in variance points.")] = None


class Chosen(NamedTuple):
    """A contract under its name on the command line."""

    name: str
    contract: Any

    @property
    def is_option(self) -> bool:
        return self.name in _OPTIONS

    @property
    def is_plain(self) -> bool:
        """Whether it is a variance swap with no cap."""
        return self.name == "variance" and getattr(self.contract, "cap", None) is None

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
        count = "continuously sampled"
        if math.isfinite(terms.observations):
            count = f"{terms.observations:,}"
        lag = f", paid in year {terms.payment:g}" if terms.settlement_lag > 0 else ""
        years = f"from year {terms.start:g} to year {terms.maturity:g}"
        return f"{what} on {count} {terms.returns} returns, {years}{lag}."


def choose(context: typer.Context, flags: ContractFlags) -> Chosen:
    from jaxpricer.support.validation import check_choice

    given = {term: value for term, value in vars(flags).items() if value is not None}
    name = given.pop("contract").replace("_", "-").removesuffix("-swap")
    check_choice("--contract", name, (*_SWAPS, *_OPTIONS))
    if ("strike" in given) != (name in _OPTIONS):
        raise InputError("--strike goes with --contract call or put, and each needs the other")
    if "cap" in given and name not in ("variance", "volatility"):
        raise InputError(f"--contract is {name}, but only variance and volatility take --cap")
    # Each contract has its own default.
    if getattr(context.get_parameter_source("returns"), "name", "") == "DEFAULT":
        del given["returns"]
    kind = getattr(jp, _SWAPS.get(name, "VarianceOption"))
    given |= {"kind": name} if name in _OPTIONS else {}
    contract = kind(**{"observations": 1} | given)
    if flags.observations is None:
        weeks = round(52 * (contract.maturity - contract.start))
        contract = contract.replace(observations=max(weeks, 1))
    return Chosen(name, contract)
