"""Pairs of guides by separation, and the neighbour lists that other builders draw from them."""

import numpy as np
from numpy.typing import NDArray

from firmware_tables.builders.draft import Draft
from firmware_tables.builders.indexes import Neighbours, kvector

_MAX_PAIRS = 2_500_000  # beyond this the widest pairs are dropped, since patterns need them least


def add_pairs(draft: Draft) -> None:
    directions = draft.sections["guides.direction"]
    reach = min(draft.widest_chord, np.sqrt(8 * _MAX_PAIRS) / len(directions))
    pairs = Neighbours(directions).pairs_within(reach).astype(np.uint16)
    pairs = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]
    chords = np.sqrt(sum(np.square(column[pairs[:, 0]] - column[pairs[:, 1]]) for column in directions.T))
    parts, order = kvector(chords)
    draft.add("pairs", {**parts, "guides": pairs[order]})


def nearest(draft: Draft, count: int, brighter_only: bool) -> NDArray[np.int32]:
    """For each guide, a row of its nearest guides in order, padded with -1."""
    pairs = draft.sections["pairs.guides"]
    others, owners = (pairs[:, 0], pairs[:, 1]) if brighter_only else (pairs.ravel(), pairs[:, ::-1].ravel())
    order = np.argsort(owners, kind="stable")  # the pairs already rise in separation
    owners, others = owners[order], others[order]
    place = np.arange(len(owners)) - np.searchsorted(owners, owners)
    rows = np.full((len(draft.sections["guides.star"]), count), -1, np.int32)
    rows[owners[place < count], place[place < count]] = others[place < count]
    return rows


def with_two_of(neighbours: NDArray[np.int32]) -> NDArray[np.uint16]:
    """Trios of each guide and every two of its row of neighbours, the nearer first."""
    first, second = np.triu_indices(neighbours.shape[1], 1)
    owners, choice = np.nonzero(neighbours[:, second] >= 0)
    columns = (owners, neighbours[owners, first[choice]], neighbours[owners, second[choice]])
    return np.column_stack([column.astype(np.uint16) for column in columns])
