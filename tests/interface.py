"""Describe the public interface as plain data, so that a release can be pinned.

`python tests/interface.py > tests/data/released_COMMIT.json` pins the installed one.
"""

import dataclasses
import inspect
import json
import pkgutil
import typing

import typer
from locations import BOOK, CHAIN, CURVE, DATA, EXAMPLES, MARKET_FLAGS
from typer.testing import CliRunner

import jaxpricer as jp
from jaxpricer.cli import app

CHAIN_FLAGS = ("--model", EXAMPLES / "chain_model.toml", "--date", "2024-03-01")
JSON_COMMANDS = {
    "price": ("price",),
    "greeks": ("greeks",),
    "simulate": ("simulate", "--paths", 200),
    "calibrate": ("calibrate", CURVE),
    "value": ("value", BOOK, *MARKET_FLAGS),
    "slow: greeks": ("greeks", "--order", 2, "--riccati", "closed_form"),
    "slow: value": ("value", BOOK, *MARKET_FLAGS, "--greeks"),
    "replicate": ("replicate", CHAIN),
    "option": ("option", "--paths", 200),
    "option: vix": ("vix", "--strike", 20),
    "slow: option": ("option", "--greeks"),
    "slow: call": ("price", "--contract", "call", "--strike", 500),
    "slow: capped": ("simulate", "--cap", 2.5, "--paths", 200),
    "slow: marked": ("value", BOOK, *MARKET_FLAGS, "--quotes", CURVE),
    "slow: chain": ("calibrate", "--options", CHAIN, "--regimes", 1),
    "strip": ("replicate", CHAIN, "--strip", "2024-09-20"),
    "explain": ("explain", BOOK, *MARKET_FLAGS, "--date-before", "2020-03-30"),
    "slow: hedge": ("hedge", DATA / "swap_on_chain.csv", *CHAIN_FLAGS, "--options", CHAIN),
    "slow: models": ("value", BOOK, *MARKET_FLAGS, "--model", EXAMPLES / "model.toml"),
    "slow: two factors": ("vix", EXAMPLES / "two_factors.toml"),
    "slow: ranges": ("calibrate", CURVE, "--regimes", 1, "--ranges"),
}


def arguments(function):
    """Each argument's name and default, and whether it can be given by position."""
    described = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            for keywords in typing.get_args(parameter.annotation):
                described += [f"*{key}=..." for key in typing.get_type_hints(keywords)]
        elif not name.startswith("_"):
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            described.append("*" * (parameter.kind is parameter.KEYWORD_ONLY) + name + default)
    return described


def public_objects():
    objects = {name: getattr(jp, name) for name in jp.__all__}
    for module in ("paper", "plots"):
        home = objects.pop(module)
        objects |= {f"{module}.{name}": getattr(home, name) for name in home.__all__}
    return objects


def module_paths():
    return [module.name for module in pkgutil.walk_packages(jp.__path__, "jaxpricer.")]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {*dir(tuple), *dir(ValueError)}
    return sorted(name for name in {*fields, *dir(kind)} - inherited if not name.startswith("_"))


def signatures():
    found = {}
    for name, item in public_objects().items():
        if not (isinstance(item, type) and issubclass(item, Exception)):
            found[name] = arguments(item)
        for member in members(item) if isinstance(item, type) else ():
            if inspect.isroutine(method := getattr(item, member, None)) and callable(method):
                found[f"{name}.{member}"] = arguments(method)
    return found


def flags():
    """Each command's arguments and flags, with their defaults."""
    root = typer.main.get_command(app)
    return {
        name: [
            f"{flag}={parameter.default!r}"
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        ]
        for name, command in {"": root, **root.commands}.items()
    }


def json_keys(case):
    def paths(item, prefix):
        if isinstance(item, list):
            return {path for entry in item for path in paths(entry, prefix)}
        entries = item.items() if isinstance(item, dict) else ()
        return {
            p for key, entry in entries for p in (prefix + key, *paths(entry, f"{prefix}{key}."))
        }

    words = [*map(str, JSON_COMMANDS[case]), "--json"]
    printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
    return sorted(paths(json.loads(printed), ""))


if __name__ == "__main__":
    objects = public_objects()
    interface = {
        "modules": {name: item.__module__ for name, item in objects.items()},
        "paths": {"all": [path for path in module_paths() if "__main__" not in path]},
        "signatures": signatures(),
        "members": {name: members(o) for name, o in objects.items() if isinstance(o, type)},
        "flags": flags(),
        "json": {case: json_keys(case) for case in JSON_COMMANDS},
    }
    sections = (
        f'  "{title}": {{\n'
        + ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n  }"
        for title, part in interface.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
