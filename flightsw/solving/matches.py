"""The catalogue's side of a solution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.image import Tables
from flightsw.optics.rotation import Doubles
from flightsw.solving.solution import Solution


class Matches(NamedTuple):
    hip: NDArray[np.int64]
    pixels: Doubles  # as measured
    directions: Doubles
    magnitudes: Doubles


def matches_of(solution: Solution, tables: Tables) -> Matches:
    named = solution.hip >= 0
    ids = tables["stars.id"]
    rows = np.flatnonzero(np.isin(ids, solution.hip[named]))
    rows = rows[ids[rows].argsort()][solution.hip[named].argsort().argsort()]
    magnitudes = tables["stars.magnitude"][rows].astype(float)
    return Matches(ids[rows], solution.spots[named, :2], tables["stars.direction"][rows], magnitudes)
