"""Names for a model's numbers, shared by Greeks, calibration and scenarios."""

import re
from collections.abc import Sequence
from itertools import chain

from jaxpricer.dynamics.layout import PARAMETERS, field_of, parameter_names
from jaxpricer.dynamics.model import Model
from jaxpricer.support.errors import InputError
from jaxpricer.support.validation import Numbers, check_choice

UNITS = {name: parameter.unit for name, parameter in PARAMETERS.items()}
UNITS |= {"variance": UNITS["theta"], "second_variance": UNITS["theta"], "rate": UNITS["beta"]}


def indices_of(model: Model, what: str, name: str, others: Sequence[str] = ()) -> list[int]:
    """Where a field ("theta"), an entry ("theta[0]", "theta[calm]") or "jumps" is in the vector.

    `others` are the caller's own names, which an error lists too.
    """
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
    fields = dict.fromkeys(chain(others, *groups, ["generator"]))
    check_choice(what, name, spellings[0] if "[" in tidy else fields)
    return [i for i, group in enumerate(groups) if name in group]


def from_vector(vector: Numbers, like: Model) -> Model:
    """A validated model with these numbers, and the regimes of another."""
    return Model.split_vector(vector, like.vector_shape)[0].replace(regime_names=like.regime_names)
