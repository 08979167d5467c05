"""Array lengths from a short ladder of sizes.

JAX compiles a program for each shape. Padding every input to one of a few sizes lets a new book,
surface or schedule reuse a program. Each caller has its own ladder, as padding costs each a
different amount.
"""

import math

import numpy as np


def block_size(count: float, ladder: tuple[int, ...]) -> int:
    """The first size that holds `count` entries, or else the last.

    >>> block_size(100, (16, 256)), block_size(1000, (16, 256))
    (256, 256)
    """
    return next((size for size in ladder if size >= count), ladder[-1])


def padded_size(count: int, ladder: tuple[int, ...]) -> int:
    """The length of the fewest blocks of that size that hold them all, and of at least one.

    >>> padded_size(0, (16, 256)), padded_size(1000, (16, 256))
    (16, 1024)
    """
    size = block_size(count, ladder)
    return size * max(math.ceil(count / size), 1)


def in_blocks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Consecutive blocks. The last may be short, and `np.resize` pads it with its own rows."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]
