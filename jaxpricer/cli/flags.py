"""Flags that several commands share, singly or in groups."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

Files = list[Path] | None
Texts = list[str] | None


def flag(text: str, *names: str, **settings: Any) -> Any:
    """A flag with this help. By default it is named after its argument."""
    return typer.Option(*names, help=text, **settings)


ModelFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[MODEL.toml]", help="By default, the paper's example.", show_default=False
    ),
]
Json = Annotated[bool, flag("Print JSON for scripts.", "--json")]
Seed = Annotated[int, flag("The same seed repeats the result.")]
Paths = Annotated[int, flag("The number of simulated paths.")]
Scheme = Annotated[str, flag("qe, or the paper's euler.")]

Riccati = Annotated[str, flag("diffrax or closed_form.")]
Rtol = Annotated[float, flag("The relative error to stay within.")]


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of flags as one argument.

    Typer sees each field as a flag of its own, and the command gets them back together. If two
    groups have a field of the same name, one flag sets both.
    """
    arguments = signature(command).parameters.values()
    groups: dict[str, Any] = {a.name: a.annotation for a in arguments if is_dataclass(a.annotation)}
    flags: dict[str, Parameter] = {}
    for one in arguments:
        for flag in signature(one.annotation).parameters.values() if one.name in groups else [one]:
            flags.setdefault(flag.name, flag.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given[field.name] for field in fields(group)})
        command(**{one.name: given[one.name] for one in arguments})

    run.__signature__ = Signature(list(flags.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return run
