"""The catalogue's side of a solution."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.image import Tables
from flightsw.optics.rotation import Doubles
from flightsw.solving.solution import Solution


class Matches(NamedTuple):
    hip: NDArray[np.int64]
    pixels: Doubles  # as measured
    directions: Doubles  # apparent
    magnitudes: Doubles

    def only(self, rows: NDArray[Any]) -> "Matches":
        return Matches(self.hip[rows], self.pixels[rows], self.directions[rows], self.magnitudes[rows])


def matches_of(solution: Solution, tables: Tables) -> Matches:
    """A star that these tables lack is left out, since the solution may have come from deeper ones."""
    ids = tables["stars.id"]
    rows = np.flatnonzero(np.isin(ids, solution.hip[solution.hip >= 0], assume_unique=True))
    spots, found = np.nonzero(solution.hip[:, None] == ids[rows])
    rows = rows[found]
    magnitudes = tables["stars.magnitude"][rows].astype(float)
    directions = solution._displacement.apply(tables["stars.direction"][rows])
    return Matches(ids[rows], solution.spots[spots, :2], directions, magnitudes)


def directions_of_numbers(numbers: NDArray[np.int64], tables: Tables) -> Doubles:
    """For stars that the tables hold."""
    rows = np.flatnonzero(np.isin(ids := tables["stars.id"], numbers))
    directions: Doubles = tables["stars.direction"][rows[(numbers[:, None] == ids[rows]).argmax(axis=1)]]
    return directions
