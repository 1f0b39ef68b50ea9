"""Tables that describe each guide by its neighbours."""

import numpy as np

from firmware_tables.builders.draft import Draft
from firmware_tables.builders.pairs import nearest, with_two_of
from firmware_tables.builders.triangles import add_indexed
from flightsw_ext.methods.grid import GRID_SIDE
from flightsw_ext.methods.interior_angle import interior_features

_INTERIOR_NEIGHBOURS = 6  # the nearest may be off the sensor, or too faint
_PATTERN_STARS = 48
_BUFFER = 1 / 12  # of the pattern's radius: a nearer neighbour gives a poor direction


def add_interior_angles(draft: Draft) -> None:
    trios = with_two_of(nearest(draft, _INTERIOR_NEIGHBOURS, brighter_only=False))
    add_indexed(draft, "interior", trios, interior_features)


def add_grid_patterns(draft: Draft) -> None:
    centres, radius = draft.sections["guides.direction"], draft.field_chord
    rows = nearest(draft, _PATTERN_STARS, brighter_only=False)
    distances = np.where(rows >= 0, np.linalg.norm(centres[rows] - centres[:, None], axis=2), np.inf)
    usable = (distances > _BUFFER * radius) & (distances < radius)
    neighbours = np.where(usable.any(axis=1), rows[np.arange(len(rows)), usable.argmax(axis=1)], 0)
    owners, places = np.nonzero(
        (distances < radius) & usable.any(axis=1, keepdims=True) & (rows != neighbours[:, None])
    )
    across = np.cross(centres[owners], centres[neighbours[owners]])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    row, column = (
        np.clip(((centres[rows[owners, places]] * axis).sum(axis=1) / radius + 1) * GRID_SIDE / 2, 0, GRID_SIDE - 1)
        for axis in (across, np.cross(across, centres[owners]))
    )
    patterns = np.zeros((GRID_SIDE, len(centres)), np.uint32)
    np.bitwise_or.at(patterns, (row.astype(int), owners), np.uint32(1) << column.astype(np.uint32))
    radii = np.array([_BUFFER * radius, radius])
    draft.add("grid", {"radii": radii, "patterns": patterns, "neighbours": neighbours.astype(np.uint16)})
