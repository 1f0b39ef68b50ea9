"""GMTV's table: triangles in the cells of a plane spanned by the two principal components of their sides."""

import numpy as np

from firmware_tables.builders.draft import ARCSEC, Draft
from firmware_tables.builders.triangles import features_of, opposite_sides, triangles
from firmware_tables.errors import InputError

_CELL_SIGMAS = 3.0  # so that the cell and its neighbours hold nearly every true triangle
_MAX_CELLS = 400_000


def add_principal(draft: Draft) -> None:
    trios = triangles(draft)
    if len(trios) < 3:
        raise InputError("the catalogue has too few stars in a field for gmtv")
    sides = features_of(draft, trios, opposite_sides).astype(np.float64)
    # Rounded, and with a fixed sign, so that the bytes do not depend on the linear algebra library.
    axes = np.linalg.eigh(np.cov(sides.T))[1].T[:0:-1].round(6)
    axes *= np.where(axes[:, :1] < 0, -1, 1)
    places = (sides[:, None] * axes).sum(axis=2)
    origin = places.min(axis=0)
    cell = max(_CELL_SIGMAS * draft.spec.noise_arcsec * ARCSEC, np.sqrt(np.ptp(places, axis=0).prod() / _MAX_CELLS))
    row, column = ((places - origin) / cell).astype(int).T
    shape = (row.max() + 1, column.max() + 2)
    cells = row * shape[1] + column
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(shape[0] * shape[1])).astype(np.uint32).reshape(shape)
    draft.add(
        "principal", {"projection": np.column_stack([axes, -origin]) / cell, "cells": starts, "guides": trios[order]}
    )
