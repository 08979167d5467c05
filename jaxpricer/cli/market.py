"""The model and state that a command works on: loading them, and saying what they were."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jaxpricer as jp
from jaxpricer.cli.flags import flag

_state_flag = partial(flag, rich_help_panel="State (by default, the model file's)")


@dataclass(frozen=True)
class StateFlags:
    variance: Annotated[float | None, _state_flag("As a decimal.")] = None
    rate: Annotated[float | None, _state_flag("As a decimal.")] = None
    regime: Annotated[
        str | None, _state_flag("An index, a name, or probabilities such as 0.2,0.8.")
    ] = None
    second_variance: Annotated[
        float | None, _state_flag("As a decimal, if the model has a second factor.")
    ] = None


def load_market(path: Path | None, flags: StateFlags) -> tuple["jp.Model", "jp.State"]:
    """The file's model and state, or the paper's, with the state's parts that flags replace."""
    model, state = jp.paper_example() if path is None else jp.load_model(path)
    changes, regime = dict(vars(flags)), flags.regime
    if regime is not None and regime not in model.regime_labels:
        with suppress(ValueError):
            changes["regime"] = (
                [float(x) for x in regime.split(",")] if "," in regime else float(regime)
            )
    state = state.replace(**{name: new for name, new in changes.items() if new is not None})
    state.check_against(model)
    return model, state


def describe_market(model_file: Path | None, model: "jp.Model", state: "jp.State") -> str:
    source = "The paper's example" if model_file is None else model_file
    *variances, rate = (
        f"{name.replace('_', ' ')} {value:.6g}" for name, value in _factors(model, state).items()
    )
    return f"{source}, at {', '.join(variances)} and {rate}."


def describe_regime(model: "jp.Model", state: "jp.State") -> str:
    chances = zip(model.regime_labels, state.probabilities(model), strict=True)
    return f"Starting in {', '.join(f'{label} ({p:.1%})' for label, p in chances if p > 0)}."


def market_as_dict(model: "jp.Model", state: "jp.State") -> dict[str, Any]:
    today = _factors(model, state) | {"regime": state.probabilities(model)}
    return {"state": today, "regime_names": model.regime_labels}


def greeks_as_dict(greeks: "jp.Greeks") -> dict[str, Any]:
    names = (*jp.Model.leaf_names, "variance", "second_variance", "rate", "delta", "gamma")
    return {name: slope for name in names if (slope := getattr(greeks, name)) is not None}


def _factors(model: "jp.Model", state: "jp.State") -> dict[str, float]:
    return dict(zip(model.vector_shape.factor_names, state.factors(model).tolist(), strict=True))
