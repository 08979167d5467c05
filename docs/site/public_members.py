"""Leaves out of the reference the methods that only the library itself calls."""

from functools import cached_property

from sphinx.application import Sphinx

INTERNAL = {
    # Records and contracts.
    *("check", "check_against", "check_if_rebuilt", "check_spot", "is_valid", "rules", "signs"),
    *("compared", "numbers", "set_fields", "unchecked", "with_leaves", "for_compiled_code"),
    *("from_vector", "packed", "packed_for", "packed_layout", "split_vector", "to_vector"),
    *("factors", "tree_flatten", "tree_unflatten", "variance_factors", "vector_shape"),
    # Settings, market data and results.
    *("in_closed_form", "loosened", "solver", "check_and_sort", "row_for", "row_of"),
    *("has_own_quotes", "held_until", "is_linear", "moved", "report_tables"),
}


def is_skipped(
    app: Sphinx, what: str, name: str, member: object, skip: bool, options: object
) -> bool:
    """Fields are skipped too, as each class's docstring lists them."""
    is_field = not (callable(member) or isinstance(member, property | cached_property))
    return skip or name in INTERNAL or is_field


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", is_skipped)
