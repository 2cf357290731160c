"""Products of a contiguous matrix with many rows and few columns, shared among the threads."""

import numpy as np

from qpcorrect.arrays import Array
from qpcorrect.linalg.jit import kernel
from qpcorrect.linalg.pieces import Share, next_piece, span
from qpcorrect.linalg.team import together

TALL = 1024  # rows

_PIECE = 256  # rows


def product(tall: Array, small: Array) -> Array:
    if len(tall) < TALL:
        result: Array = tall.dot(small)
        return result
    result = np.empty((len(tall), small.shape[1]))
    together(_product, len(tall) // _PIECE, tall, np.ascontiguousarray(small), result)
    return result


def gram(tall: Array) -> Array:
    """The inner products of the columns."""
    if len(tall) < TALL:
        return np.asarray(tall.T.dot(tall))
    parts = np.empty((min(len(tall) // _PIECE, 16), tall.shape[1], tall.shape[1]))
    together(_gram, len(parts), tall, parts)
    return np.asarray(parts.sum(axis=0))


@kernel
def _product(share: Share, tall: Array, small: Array, result: Array) -> None:
    piece = next_piece(share, -1)
    while piece >= 0:
        first, last = span(share, piece, tall.shape[0])
        np.dot(tall[first:last], small, result[first:last])
        piece = next_piece(share, piece)


@kernel
def _gram(share: Share, tall: Array, parts: Array) -> None:
    piece = next_piece(share, -1)
    while piece >= 0:
        first, last = span(share, piece, tall.shape[0])
        np.dot(tall[first:last].T, tall[first:last], parts[piece])
        piece = next_piece(share, piece)
