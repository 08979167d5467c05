"""The base of the immutable pytrees: models, states and contracts."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxpricer.support.validation import Numbers, is_traced


class Record:
    """A frozen dataclass whose numeric fields are the leaves of a pytree.

    The constructor validates. JAX rebuilds records without it, since their leaves may then be
    gradients or axis numbers, so the pricer calls `_check` again on a record that came that way.
    """

    _leaves: ClassVar[tuple[str, ...]]
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        # Whole numbers become floats so that `jax.grad` accepts the record as an argument.
        leaves = ((name, getattr(self, name)) for name in self._leaves)
        keyed = [
            (jax.tree_util.GetAttrKey(name), float(leaf) if self._is_count(leaf) else leaf)
            for name, leaf in leaves
        ]
        return keyed, tuple(getattr(self, name) for name in self._static)

    def _is_count(self, leaf: object) -> bool:
        return type(leaf) is int and "_constructed" in self.__dict__

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        return cls._unchecked(
            **dict(zip(cls._leaves + cls._static, (*leaves, *static), strict=True))
        )

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        record = object.__new__(cls)
        record.__dict__.update(fields)
        return record

    def _set(self, **fields: Numbers) -> None:
        self.__dict__.update(fields, _constructed=True)

    def _check(self) -> None:
        """Raise `InputError` if a known value breaks a rule."""
        raise NotImplementedError

    def _verify(self) -> None:
        if "_constructed" not in self.__dict__:
            self._check()

    def _pack(self) -> np.ndarray | None:
        """The fields as one vector, or None where the record holds a batch."""
        raise NotImplementedError

    @cached_property
    def _packed(self) -> np.ndarray | None:
        """One vector crosses into XLA far faster than a dozen leaves. None under a trace."""
        self._verify()
        return None if is_traced(*(getattr(self, name) for name in self._leaves)) else self._pack()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in self._leaves + self._static
        )

    def __hash__(self) -> int:
        # Records are hashed when a bound method of theirs is given to `jax.jit`.
        return hash((type(self), *(getattr(self, name) for name in self._static)))
