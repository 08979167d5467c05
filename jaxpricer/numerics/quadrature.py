"""Gauss's rule for a distribution that is known by its cumulants."""

from collections.abc import Sequence
from math import comb

import numpy as np


def gauss_rule(cumulants: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Given 2 n cumulants, the n nodes and their chances that match all but the last of them.

    The cumulants should be those of a variable with mean 0 and variance 1. The method is from
    G. H. Golub and J. H. Welsch, "Calculation of Gauss quadrature rules" (1969).

    >>> [x.round(4).tolist() for x in gauss_rule([0, 1, 0, 0])]
    [[-1.0, 1.0], [0.5, 0.5]]
    """
    moments, size = [1.0], len(cumulants) // 2
    for n in range(2 * size):
        moments.append(sum(comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1)))
    orders = np.arange(size + 1)
    root = np.linalg.cholesky(np.array(moments)[orders[:, None] + orders]).T
    # The nodes are the eigenvalues of the recurrence that the orthogonal polynomials obey.
    diagonal = np.diff(np.diag(root, 1) / np.diag(root)[:-1], prepend=0)
    beside = np.diag(root)[1:-1] / np.diag(root)[:-2]
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return nodes, vectors[0] ** 2
