"""What all contracts share. One declares only its fields and its rules."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin, get_type_hints

import jax.numpy as jnp
import numpy as np

from jaxpricer.support.errors import InputError
from jaxpricer.support.padding import padded_size
from jaxpricer.support.records import Record
from jaxpricer.support.validation import (
    NON_NEGATIVE,
    Numbers,
    Range,
    Rule,
    as_numbers,
    check_choice,
    common_shape,
    is_traced,
    nan_unless,
    require,
)

Count = Annotated[Numbers, "count"]
Times = Annotated[Numbers, "times"]

MAX_UNEVEN_OBSERVATIONS = 100_000
YEARS = Range(0.0, 100.0, "lie between 0 and 100 years")

_PADDED_SIZES = (64, 1024, 16_384, 131_072)

Layout = tuple[type["Contract"], tuple[str, ...], tuple[Any, ...]]
"""A contract without its numbers: its class, the names of the numbers, and the static values."""


class Contract(Record):
    """A frozen dataclass of terms, in which each field's annotation says how it is treated.

    - `Numbers` broadcast together into a batch, and can be differentiated to.
    - A `Count` is the same, and one whole number is kept as an `int`.
    - `Times` are one rising list for the whole batch. Formulas see its last time repeated.
    - A `Literal` is a choice. It is checked, and each value compiles once.

    A field that defaults to None may be left as None.
    """

    hints: ClassVar[dict[str, Any]]
    number_names: ClassVar[tuple[str, ...]]
    list_names: ClassVar[tuple[str, ...]]
    choices: ClassVar[dict[str, tuple[str, ...]]]
    needs_spot: ClassVar[bool] = False
    unit: ClassVar[str] = "variance points"  # Of a swap's strike.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        hints = get_type_hints(cls, include_extras=True).items()
        cls.hints = {name: hint for name, hint in hints if get_origin(hint) is not ClassVar}
        cls.leaf_names = tuple(
            n for n, hint in cls.hints.items() if hint in (Numbers, Count, Times)
        )
        cls.static_names = tuple(name for name in cls.hints if name not in cls.leaf_names)
        cls.list_names = tuple(name for name in cls.leaf_names if cls.hints[name] is Times)
        cls.number_names = tuple(name for name in cls.leaf_names if name not in cls.list_names)
        cls.choices = {n: get_args(h) for n, h in cls.hints.items() if get_origin(h) is Literal}

    def rules(self) -> Iterator[Rule]:
        """What the fields must obey. Operators only, since the values may be traced."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        for name, choices in self.choices.items():
            check_choice(name, getattr(self, name), choices)
        numbers = {name: as_numbers(name, value) for name, value in self.numbers().items()}
        if shape := common_shape(**{name: np.shape(value) for name, value in numbers.items()}):
            numbers = {name: value + np.zeros(shape) for name, value in numbers.items()}
        for name, value in numbers.items():
            if self.hints[name] is Count and isinstance(value, float) and value.is_integer():
                numbers[name] = int(value)
        self.set_fields(**numbers, **{n: as_times(n, times) for n, times in self._lists().items()})
        self.check()

    def numbers(self) -> dict[str, Numbers]:
        """The fields that broadcast, less those left as None."""
        return self._given(self.number_names)

    def check(self) -> None:
        for rule in self._all_rules():
            require(*rule)

    def check_spot(self, spot: Numbers) -> None:
        """Today's price must be given if the contract depends on it, and only then."""
        if self.needs_spot and spot is None:
            raise InputError(f"spot is missing, but a {type(self).__name__} needs today's price")
        if spot is not None and not self.needs_spot:
            raise InputError(f"spot is given, but a {type(self).__name__} does not depend on it")

    def for_compiled_code(self) -> Self:
        """A copy with its times padded, and with NaN for each traced value that breaks a rule."""
        leaves = self._given(self.leaf_names)
        for holds, name, *_ in self._all_rules():
            if is_traced(holds):
                verdict = jnp.all(holds) if self.hints[name] is Times else holds
                leaves[name] = nan_unless(verdict, leaves[name])
        for name, times in self._lists().items():
            size = padded_size(len(times), _PADDED_SIZES)
            xp = jnp if is_traced(leaves[name]) else np
            leaves[name] = xp.pad(leaves[name], (0, size - len(times)), mode="edge")
        return self.with_leaves(**leaves)

    def to_vector(self) -> np.ndarray | None:
        numbers = list(self.numbers().values())
        return None if self._lists() or any(map(np.ndim, numbers)) else np.array(numbers, float)

    @cached_property
    def packed_layout(self) -> Layout:
        """What `from_vector` needs beside the vector."""
        static = tuple(getattr(self, name) for name in self.static_names)
        return type(self), tuple(self.numbers()), static

    @staticmethod
    def from_vector(vector: Numbers, layout: Layout) -> "Contract":
        kind, names, static = layout
        fields = dict(zip((*names, *kind.static_names), (*vector, *static), strict=True))
        return kind.unchecked(**dict.fromkeys(kind.leaf_names) | fields)

    def _given(self, names: tuple[str, ...]) -> dict[str, Numbers]:
        """These fields, less those that may be None and are."""
        fields = ((name, getattr(self, name)) for name in names)
        return {n: x for n, x in fields if x is not None or getattr(type(self), n, 0) is not None}

    def _lists(self) -> dict[str, Numbers]:
        return self._given(self.list_names)

    def _all_rules(self) -> Iterator[Rule]:
        for name, times in self._lists().items():
            yield NON_NEGATIVE.applied_to(name, times)
            yield Rule(times[1:] > times[:-1], name, times[:-1], "come before the next time")
        yield from self.rules()


class Swap(Contract):
    """A contract whose formula gives its fair strike."""


def as_times(name: str, times: object) -> Numbers:
    numbers = as_numbers(name, times)
    if np.ndim(numbers) != 1 or not 2 <= len(numbers) <= MAX_UNEVEN_OBSERVATIONS + 1:
        raise InputError(
            f"{name} has shape {np.shape(numbers)}, but must list from 2 to "
            f"{MAX_UNEVEN_OBSERVATIONS + 1:,} times"
        )
    return numbers
