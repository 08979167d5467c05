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
    gradients or axis numbers, so the pricer calls `check` again on a record that came that way.
    """

    leaf_names: ClassVar[tuple[str, ...]]
    static_names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls.tree_flatten, cls.tree_unflatten)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def tree_flatten(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        # Whole numbers become floats so that `jax.grad` accepts the record as an argument.
        leaves = ((name, getattr(self, name)) for name in self.leaf_names)
        keyed = [
            (jax.tree_util.GetAttrKey(name), float(leaf) if self._is_count(leaf) else leaf)
            for name, leaf in leaves
        ]
        return keyed, tuple(getattr(self, name) for name in self.static_names)

    def _is_count(self, leaf: object) -> bool:
        return type(leaf) is int and "_constructed" in self.__dict__

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        return cls.unchecked(
            **dict(zip(cls.leaf_names + cls.static_names, (*leaves, *static), strict=True))
        )

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """A record that holds anything in its fields, as compiled code and gradients need."""
        record = object.__new__(cls)
        record.__dict__.update(fields)
        return record

    def with_leaves(self, **leaves: Numbers) -> Self:
        """A copy that is not validated."""
        names = self.leaf_names + self.static_names
        return self.unchecked(**{name: getattr(self, name) for name in names} | leaves)

    def set_fields(self, **fields: Numbers) -> None:
        """For the constructor only: store the converted fields."""
        self.__dict__.update(fields, _constructed=True)

    def check(self) -> None:
        """Raise `InputError` if a known value breaks a rule."""
        raise NotImplementedError

    def check_if_rebuilt(self) -> None:
        """`check`, unless the constructor has already done so."""
        if "_constructed" not in self.__dict__:
            self.check()

    def to_vector(self) -> np.ndarray | None:
        """The fields as one vector. None for a batch, or for a record that is part of another."""
        return None

    @cached_property
    def packed(self) -> np.ndarray | None:
        """One vector crosses into XLA far faster than a dozen leaves. None under a trace."""
        if is_traced(*(getattr(self, name) for name in self.leaf_names)):
            return None
        self.check_if_rebuilt()
        return self.to_vector()

    def __getstate__(self) -> dict[str, Any]:
        # What is only remembered stays out of pickles, so that its layout is free to change.
        return {name: value for name, value in vars(self).items() if not name.startswith("packed")}

    def compared(self, name: str) -> Numbers:
        """A field as `==` sees it."""
        return getattr(self, name)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(self.compared(name), other.compared(name))
            for name in self.leaf_names + self.static_names
        )

    def __hash__(self) -> int:
        # Records are hashed when a bound method of theirs is given to `jax.jit`.
        return hash((type(self), *(getattr(self, name) for name in self.static_names)))
