"""Names for a model's numbers, shared by Greeks, calibration and scenarios."""

import re
from collections.abc import Sequence
from itertools import chain, permutations

from jaxpricer.dynamics.model import SCALARS, Model, ModelShape
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, check_choice

UNITS = {
    "kappa": "1/year",
    "sigma": "vol of variance",
    "rho": "correlation",
    "alpha": "1/year",
    "eta": "vol of rate",
    "dividend_yield": "decimal rate",
    "theta": "decimal variance",
    "beta": "decimal rate",
    "generator": "switches/year",
    "jumps.intensity": "jumps/year",
    "jumps.mean": "log return",
    "jumps.volatility": "log return",
    "second_factor.kappa": "1/year",
    "second_factor.theta": "decimal variance",
    "second_factor.sigma": "vol of variance",
    "second_factor.rho": "correlation",
    "variance": "decimal variance",
    "second_variance": "decimal variance",
    "rate": "decimal rate",
}


def parameter_names(shape: ModelShape, names: Sequence[str] | None = None) -> list[str]:
    """One name for each entry of a model's vector: "kappa", "theta[0]", "generator[0,1]"."""
    labels = names or range(shape.regimes)
    jumps = [*(f"jumps.intensity[{label}]" for label in labels), "jumps.mean", "jumps.volatility"]
    return [
        *SCALARS,
        *(f"{level}[{label}]" for level in ("theta", "beta") for label in labels),
        *(f"generator[{origin},{target}]" for origin, target in permutations(labels, 2)),
        *jumps * shape.has_jumps,
        *[f"second_factor.{name}" for name in VarianceFactor.leaf_names] * shape.has_second_factor,
    ]


def field_of(name: str) -> str:
    """The field that a name such as "theta[0]" belongs to."""
    return name.partition("[")[0]


def indices_of(model: Model, what: str, name: str) -> list[int]:
    """Where a field ("theta"), an entry ("theta[0]", "theta[calm]") or "jumps" is in the vector."""
    if model.jumps is None and str(name).startswith("jumps"):
        raise InputError(f"{what} is {name!r}, but the model has no jumps")
    if model.second_factor is None and str(name).startswith("second_"):
        raise InputError(f"{what} is {name!r}, but the model has no second factor")
    spellings = [parameter_names(model.vector_shape, n) for n in (model.regime_names, None)]
    tidy = re.sub(r"\]\[|, ", ",", str(name))
    for names in spellings:
        if tidy in names:
            return [names.index(tidy)]
    groups = [(field, field.partition(".")[0]) for field in map(field_of, spellings[0])]
    # With one regime, the generator has no entries.
    fields = dict.fromkeys(chain(*groups, ["generator"]))
    check_choice(what, name, spellings[0] if "[" in tidy else fields)
    return [i for i, group in enumerate(groups) if name in group]


def from_vector(vector: Numbers, like: Model) -> Model:
    """A validated model with these numbers, and the regimes of another."""
    return Model.split_vector(vector, like.vector_shape)[0].replace(regime_names=like.regime_names)
