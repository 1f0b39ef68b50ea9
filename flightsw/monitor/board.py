"""What the page shows. The tracker only leaves things here; all drawing is done when a browser asks."""

import math
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.imaging.frame import Frame
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw_ext.detect.defects import DefectMap

_WATCHED_S = 3.0  # The page counts as watched for this long after a browser's last request.
_HISTORY = 600


class Snapshot(NamedTuple):
    """One frame, and what was made of it."""

    size: tuple[int, int]
    frame: Frame | None
    mode: str
    is_valid: bool
    explanation: str
    facts: dict[str, str]
    quaternion: Quaternion | None = None
    numbers: NDArray[np.int64] = np.zeros(0, np.int64)  # of the named stars
    named: Doubles = np.empty((0, 3))  # their spots
    defects: DefectMap | None = None
    full_scale: int = 255
    coverage: list[list[int]] | None = None  # while calibrating: stars so far, in each part of the sensor


class Point(NamedTuple):
    time_s: float
    is_valid: bool
    across_arcsec: float
    roll_arcsec: float


class Board:
    def __init__(self, heads: int = 1) -> None:
        self.snapshots: list[Snapshot | None] = [None] * heads
        self.histories = [deque[Point](maxlen=_HISTORY) for _ in range(heads)]
        self.events = deque[tuple[str, str]](maxlen=12)  # each with its severity
        self._asked_s = -math.inf

    @property
    def is_watched(self) -> bool:
        return time.monotonic() - self._asked_s < _WATCHED_S

    def note_request(self) -> None:
        self._asked_s = time.monotonic()
