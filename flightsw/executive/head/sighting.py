"""What a head is given of a frame, and the stars that it used."""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from flightsw.imaging.frame import Regions
from flightsw.optics.rotation import Doubles


class UsedStars(NamedTuple):
    """The stars behind a fix, one in each row."""

    numbers: NDArray[np.int64]
    spots: Doubles  # x, y and magnitude, as measured
    directions: Doubles  # in the camera's frame, at the time of the middle row
    sigmas_px: Doubles
    residuals_px: Doubles


class Sighting(msgspec.Struct, frozen=True, gc=False):
    """What a head is given of one frame."""

    spots: Doubles
    repeated: bool = False
    covariances: Doubles | None = None  # rows of xx, xy, yy, from a camera that sends them
    pixels: Regions | None = None  # in which stars can be measured: windows, or the whole image as one
    area_px: float = math.inf  # that the spots come from, when it is only windows
