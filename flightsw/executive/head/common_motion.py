"""Spots that move together as one rotation, from frame to frame: the stars, and the rate before any is named.

Hits last one frame, and debris drifts each its own way. Between two frames in a row slow debris can still pass for one
group, so each group is followed back over as many frames as the field allows, and only what stays with it is kept.
Defects form a group too, but one that stays on its pixels, and that gives no rate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.executive.records import SeenRate
from flightsw.executive.settings import Settings
from flightsw.optics.camera import Camera, lens_of
from flightsw.optics.rotation import NO_TURN, Doubles
from flightsw_ext.match.memory import SpotMemory

_TOLERANCE_SIGMAS = 3 * math.sqrt(2)  # of the difference of two centroids
_REACHES = (0.02, 0.08, 0.3, 1.0)  # shares of the largest turn; the nearer searches are far cheaper
_BUDGET = 400_000  # for one search, in the kernels' units of effort
_LONGEST_GAP_S = 2.0
_MOST_TURN = 0.3  # of the field's width, over which a group is followed back


class Group(NamedTuple):
    rows: NDArray[np.int64]
    rate: SeenRate | None  # None for one that stands still on the sensor


class CommonMotion:
    def __init__(self) -> None:
        self._memory = SpotMemory()
        self._time_s = -math.inf

    def forget(self) -> None:
        self._memory.clear()

    def groups(self, time_s: float, spots: Doubles, camera: Camera, noise_px: float, settings: Settings) -> list[Group]:
        """Remember a frame, and return its groups: those that move first, and the larger first."""
        memory, period_s, self._time_s = self._memory, time_s - self._time_s, time_s
        if not 0 < period_s <= _LONGEST_GAP_S:
            memory.clear()
        memory.remember(time_s, spots, lens_of(camera))
        if memory.frames < 2:
            return []
        self._tolerance_rad = _TOLERANCE_SIGMAS * noise_px / camera.focal_length_px
        self._budget, self._manoeuvre = int(_BUDGET * settings.effort), math.radians(settings.manoeuvre_deg_s2)
        field_rad = camera.width / camera.focal_length_px
        largest_rad = min(math.radians(settings.max_rate_deg_s) * period_s, field_rad / 2)
        free, groups = set(range(len(spots))), []
        for reach in _REACHES:
            memory.allow(free)
            if memory.find_turn(1, NO_TURN, reach * largest_rad, self._tolerance_rad, self._budget):
                rows, turn, _ = memory.result()
                free -= set(rows.tolist())
                groups += self._followed_back(set(rows.tolist()), np.array(turn), _MOST_TURN * field_rad)
        return sorted(groups, key=lambda group: (group.rate is None, -len(group.rows)))

    def _followed_back(self, rows: set[int], turn: Doubles, most_turn_rad: float) -> list[Group]:
        """Slowly drifting stars and still defects may have been one group over one frame, and come apart here."""
        memory, tolerance_rad, groups = self._memory, self._tolerance_rad, []
        lag = int(min(memory.frames - 1, max(most_turn_rad / (math.hypot(*turn) + 1e-9), 1)))
        seconds = memory.seconds_since(lag)
        guess, reach_rad = turn * seconds / memory.seconds_since(1), lag * tolerance_rad + self._manoeuvre * seconds**2
        for _ in range(2):
            memory.allow(rows)
            if not memory.find_turn(lag, guess.tolist(), reach_rad, tolerance_rad, self._budget):
                break
            members, whole_turn, sigmas = memory.result()
            moves = any(
                abs(part) > 6 * sigma + 0.1 * tolerance_rad for part, sigma in zip(whole_turn, sigmas, strict=True)
            )
            groups.append(Group(members, self._rate_of(members, turn, lag) if moves else None))
            rows -= set(members.tolist())
        return groups

    def _rate_of(self, members: NDArray[np.int64], turn: Doubles, lag: int) -> SeenRate | None:
        """Measure the group's rate from the last two frames alone, so that it is not out of date."""
        memory, tolerance_rad = self._memory, self._tolerance_rad
        memory.allow(members.tolist())
        if not memory.find_turn(1, turn.tolist(), tolerance_rad, tolerance_rad, self._budget):
            return None
        (_, (x, y, z), sigmas), seconds = memory.result(), memory.seconds_since(1)
        # Debris that has not yet drifted out of the group can pull it by some of the tolerance.
        extra_sigma = math.hypot(tolerance_rad / (4 * lag * seconds), self._manoeuvre * seconds / 2)
        sigma_x, sigma_y, sigma_z = (math.hypot(sigma / seconds, extra_sigma) for sigma in sigmas)
        return SeenRate((x / seconds, y / seconds, z / seconds), (sigma_x, sigma_y, sigma_z))
