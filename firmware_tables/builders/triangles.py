"""Triangles of guides, indexed by one or another set of features.

Each guide forms triangles with its nearest brighter guides. Bright stars thus make large triangles
and faint ones small, every field holds plenty, and the table grows only with the number of guides.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from firmware_tables.builders.draft import Draft
from firmware_tables.builders.indexes import ndkv
from firmware_tables.builders.pairs import nearest, with_two_of
from flightsw_ext.methods.ndsia import dihedral_angles

Features = Callable[[NDArray[np.float64]], NDArray[np.float64]]

_NEIGHBOURS = 17
_MAX_TRIANGLES = 2_600_000
_BATCH = 100_000


def features_of(draft: Draft, trios: NDArray[np.uint16], features: Features) -> NDArray[np.float32]:
    """Apply a function of rows of three directions, in batches to bound the memory."""
    directions = draft.sections["guides.direction"]
    batches = np.array_split(trios, len(trios) // _BATCH + 1)
    return np.concatenate([features(directions[batch].reshape(-1, 9)).astype(np.float32) for batch in batches])


def opposite_sides(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    corners = corners.reshape(-1, 3, 3)
    sides: NDArray[np.float64] = np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)
    return sides


def triangles(draft: Draft) -> NDArray[np.uint16]:
    """Rows of three guides, in the order of rising opposite side."""
    affordable = math.isqrt(2 * _MAX_TRIANGLES // len(draft.sections["guides.star"]))
    trios = with_two_of(nearest(draft, min(_NEIGHBOURS, affordable), brighter_only=True))
    sides = features_of(draft, trios, opposite_sides)
    ordered = np.take_along_axis(trios, np.argsort(sides, axis=1, kind="stable"), axis=1)
    return ordered.compress(sides.max(axis=1) <= draft.widest_chord, axis=0)


def add_indexed(draft: Draft, name: str, trios: NDArray[np.uint16], features: Features) -> None:
    parts, order = ndkv(features_of(draft, trios, features))
    draft.add(name, {**parts, "guides": trios[order]})


def add_dihedral(draft: Draft) -> None:
    add_indexed(draft, "dihedral", triangles(draft), dihedral_angles)
