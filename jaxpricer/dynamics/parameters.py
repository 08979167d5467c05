"""Names for a model's numbers, shared by Greeks, calibration and scenarios."""

import re
from collections.abc import Sequence
from itertools import permutations

from jaxpricer.dynamics.model import SCALARS, Model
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
    "variance": "decimal variance",
    "rate": "decimal rate",
}


def parameter_names(regimes: int, names: Sequence[str] | None = None) -> list[str]:
    """One name for each entry of a model's vector: "kappa", "theta[0]", "generator[0,1]"."""
    labels = names or range(regimes)
    return [
        *SCALARS,
        *(f"{level}[{label}]" for level in ("theta", "beta") for label in labels),
        *(f"generator[{origin},{target}]" for origin, target in permutations(labels, 2)),
    ]


def field_of(name: str) -> str:
    """The field that a name such as "theta[0]" belongs to."""
    return name.partition("[")[0]


def indices_of(model: Model, what: str, name: str) -> list[int]:
    """Where a field ("theta") or one entry ("theta[0]", "theta[calm]") stands in the vector."""
    spellings = [parameter_names(model.regimes, names) for names in (model.regime_names, None)]
    tidy = re.sub(r"\]\[|, ", ",", str(name))
    for names in spellings:
        if tidy in names:
            return [names.index(tidy)]
    check_choice(what, name, spellings[0] if "[" in tidy else Model.leaf_names)
    return [i for i, entry in enumerate(spellings[0]) if field_of(entry) == name]


def from_vector(vector: Numbers, like: Model) -> Model:
    """A validated model with these numbers, and the regimes of another."""
    return Model.split_vector(vector, like.regimes)[0].replace(regime_names=like.regime_names)
