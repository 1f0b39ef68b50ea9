"""The arrays behind the three search kernels. Bins are computed exactly as the kernels compute them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flightsw_ext.search.cone import ConeSearch
from flightsw_ext.search.ndkv import BLOCK_ROWS

Parts = dict[str, NDArray[Any]]
Order = NDArray[np.intp]

_BLOCK_BINS = 128
_MAX_GRID_SIDE = 96


def _rows_before(bins: NDArray[Any], count: int) -> NDArray[np.uint32]:
    return np.concatenate([[0], np.cumsum(np.bincount(bins, minlength=count))]).astype(np.uint32)


def _ranks(keys: NDArray[np.float32], bins: int) -> NDArray[np.uint32]:
    values = keys.astype(np.float64)
    if len(values):
        extent = values[-1] - values[0]
        values = (values - values[0]) * (bins / extent if extent > 0 else 0)
    return _rows_before(np.minimum(values, bins - 1).astype(np.intp), bins)


def kvector(keys: ArrayLike) -> tuple[Parts, Order]:
    """A k-vector over the keys, and the order in which it stores them."""
    stored = np.asarray(keys, dtype=np.float32)
    order = np.argsort(stored, kind="stable")
    return {"keys": stored[order], "ranks": _ranks(stored[order], len(order) // 4 + 1)}, order


def ndkv(points: ArrayLike) -> tuple[Parts, Order]:
    """An n-dimensional k-vector over the rows of `points`, and the order in which it stores them."""
    stored = np.asarray(points, dtype=np.float32)
    count, dimensions = stored.shape
    leading = min(1, dimensions - 1)
    order = np.argsort(stored[:, 0], kind="stable")
    starts = range(0, count, BLOCK_ROWS)
    bounds = np.empty((len(starts), dimensions, 2), np.float32)
    ranks = np.empty((len(starts), dimensions, _BLOCK_BINS + 1), np.uint16)
    orders = np.empty((dimensions - 1, count), np.uint16)
    for block, start in enumerate(starts):
        rows = order[start : start + BLOCK_ROWS]
        rows[:] = rows[np.argsort(stored[rows, leading], kind="stable")]
        for dimension, keys in enumerate(stored[rows].T):
            by_key = np.argsort(keys, kind="stable")
            bounds[block, dimension] = keys[by_key[[0, -1]]]
            ranks[block, dimension] = _ranks(keys[by_key], _BLOCK_BINS)
            if dimension != leading:
                row = dimension - 1 if dimension > leading else dimension  # the leading dimension has no row
                orders[row, start : start + BLOCK_ROWS] = by_key
    return {"points": stored[order], "bounds": bounds, "ranks": ranks, "orders": orders}, order


def sky_grid(directions: NDArray[np.float64]) -> tuple[Parts, Order]:
    """A grid for cone searches, with a few stars to each cell that the sphere cuts, and its order."""
    side = int(np.clip(np.sqrt(len(directions) / 9), 1, _MAX_GRID_SIDE))
    x, y, z = np.clip((directions + 1) * (0.5 * side), 0, side - 1).astype(np.intp).T
    cells = (x * side + y) * side + z
    order = np.argsort(cells, kind="stable")
    return {"direction": directions[order], "cells": _rows_before(cells, side**3)}, order


class Neighbours:
    """Finds the neighbours of each of some directions, which must be given brightest first."""

    def __init__(self, directions: NDArray[np.float64]) -> None:
        parts, self._order = sky_grid(directions)
        self._search = ConeSearch({f"sky.{part}": array for part, array in parts.items()}, "sky")

    def brighter_within(self, chord: float) -> NDArray[np.intc]:
        counts = np.empty(len(self._order), np.intc)
        counts[self._order] = self._search.count_earlier(self._order, chord)
        return counts

    def pairs_within(self, chord: float) -> NDArray[np.int32]:
        """Rows of (brighter, fainter)."""
        return np.sort(self._order.astype(np.int32)[self._search.pairs(chord)], axis=1)
