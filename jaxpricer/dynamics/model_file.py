"""The hand-editable TOML file that holds a model and its state."""

import datetime
import json
import re
import tomllib
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from jaxpricer.dynamics.jumps import Jumps
from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State
from jaxpricer.dynamics.variance_factor import VarianceFactor
from jaxpricer.support.errors import InputError
from jaxpricer.support.files import PathLike, marked_encoding, read_bytes, write_text
from jaxpricer.support.reports import printable
from jaxpricer.support.validation import check_choice, check_type

FORMAT_VERSION = 4

# A model's optional parts, each with its record and the first version that holds it. A model is
# saved in the lowest version that will do, so that older releases can open it.
_PARTS = {"jumps": (Jumps, 2), "second_factor": (VarianceFactor, 3)}
_FIRST_WITH_DATE = 4


def load_model(path: PathLike) -> tuple[Model, State]:
    """Read a model and its state from a TOML file, as `save_model` and `jaxpricer calibrate` write.

    Args:
        path: The file, from this release or any earlier one.

    Returns:
        The `Model` and the `State`.

    Raises:
        InputError: Naming the file, and the key or line at fault.

    Example:
        >>> import jaxpricer as jp
        >>> jp.save_model("paper_example.toml", *jp.paper_example())
        >>> model, state = jp.load_model("paper_example.toml")
        >>> model.kappa
        2.0
    """
    content = read_bytes(path)
    try:
        document = tomllib.loads(re.sub("\r\n?", "\n", content.decode(marked_encoding(content))))
        return _from_document(document)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_model(path: PathLike, model: Model, state: State, *, comment: str = "") -> None:
    """Write a model and one state to a TOML file, to the last digit.

    Args:
        path: Where to write. An old file is replaced only on success.
        model: The parameters.
        state: One state, not a batch.
        comment: Heads the file, for whoever opens it.

    Example:
        >>> import jaxpricer as jp
        >>> jp.save_model("paper_example.toml", *jp.paper_example(), comment="The paper's Table 1")
        >>> jp.load_model("paper_example.toml") == jp.paper_example()
        True
    """
    check_type("model", model, Model)
    check_type("state", state, State)
    if np.ndim(state.variance):
        raise InputError("state is a batch, but a model file holds one state")
    state.check_against(model)
    model = model.replace()
    parts = {name: part for name in _PARTS if (part := getattr(model, name)) is not None}
    left_out = [*_PARTS, "second_variance"] if model.second_factor is None else [*_PARTS]
    lines = [f"# {printable(line)}" for line in comment.splitlines()]
    versions = [_FIRST_WITH_DATE if state.date else 1, *(_PARTS[name][1] for name in parts)]
    lines.append(f"format_version = {max(versions)}")
    tables = {f"model.{name}": part for name, part in parts.items()}
    for table, record in {"model": model, **tables, "state": state.replace()}.items():
        lines += ["", f"[{table}]"]
        for field in fields(record):
            if (value := getattr(record, field.name)) is not None and field.name not in left_out:
                lines.append(f"{field.name} = {_toml(np.asarray(value).tolist())}")
    write_text(path, "\n".join(lines) + "\n")


def _from_document(document: dict[str, Any]) -> tuple[Model, State]:
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version is {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade jaxpricer"
        )
    for key in document:
        check_choice("a top-level key", key, ("format_version", "model", "state"))
    if version not in range(1, FORMAT_VERSION + 1) or isinstance(version, bool):
        found = "missing" if version is None else repr(version)
        raise InputError(f"format_version is {found}, but must be from 1 to {FORMAT_VERSION}")
    parameters = _table(document.get("model"), "model", Model)
    for name, (kind, first) in _PARTS.items():
        if name in parameters:
            if version not in range(first, FORMAT_VERSION + 1):
                raise InputError(
                    f"format_version is {version}, but must be {first} for a model with {name}"
                )
            parameters[name] = kind(**_table(parameters[name], f"model.{name}", kind))
    model = Model(**parameters)
    state = State(**_table(document.get("state"), "state", State))
    if state.date and version not in range(_FIRST_WITH_DATE, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version}, but must be {_FIRST_WITH_DATE} for a date")
    if np.ndim(state.variance):
        raise InputError("[state] holds lists, but a variance or a rate must be one number")
    state.check_against(model)
    return model, state


def _table(table: object, name: str, kind: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"the table [{name}] is missing")
    for key in table:
        check_choice(f"a key in [{name}]", key, (field.name for field in fields(kind)))
    missing = [f.name for f in fields(kind) if f.default is MISSING and f.name not in table]
    if missing:
        raise InputError(f"[{name}] lacks {', '.join(missing)}")
    return table


def _toml(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    # TOML spells finite numbers, printable strings and flat lists as JSON does.
    if isinstance(value, list) and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return json.dumps(value, ensure_ascii=False)
