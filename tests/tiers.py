import pytest


def first_is_quick(cases):
    """For `parametrize`, where each further case would compile a program of its own."""
    return [cases[0], *(pytest.param(*case, marks=pytest.mark.slow) for case in cases[1:])]
