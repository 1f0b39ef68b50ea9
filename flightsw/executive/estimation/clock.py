"""The camera's clock, as the frames' stamps show it, and the date and the site that go with it."""

import math

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.optics.observer import NO_DISPLACEMENT, Displacement, Observer
from flightsw.optics.site import Site

_LONGEST_GAP_S = 10 * 365.25 * 86_400  # between two frames; a longer one means that the clock was set
_LEAST_STEP_S = 60  # in which the aberration changes by a four-thousandth of an arcsecond


class FrameClock:
    def __init__(self, announce: Announce) -> None:
        self.time_s = -math.inf  # of the latest frame
        self.observer: Observer | None = None
        self.site: Site | None = None
        self._announce = announce
        self._behind, self._behind_time_s = 0, -math.inf

    def is_set_back(self, time_s: float, reset_frames: int) -> bool:
        """Judge a stamp that is not after the latest.

        The clock has been set back if `reset_frames` such stamps come in a row, each later than the one before.
        """
        if math.isfinite(time_s):
            self._behind = self._behind + 1 if time_s > self._behind_time_s else 1
            self._behind_time_s = time_s
            if self._behind >= reset_frames and time_s != self.time_s:
                self._announce(events.CLOCK_WENT_BACK())
                return True
        self._announce(events.STAMP_REJECTED(time_s=float(time_s), latest_s=float(self.time_s)))
        return False

    def move_to(self, time_s: float) -> Displacement:
        """Take a frame's stamp, and return what then displaces the stars.

        If the stamp cannot be on the clock that the date was tied to, the date goes on from the frame before.
        """
        earlier_s, self.time_s, self._behind = self.time_s, time_s, 0
        if not (observer := self.observer):
            return NO_DISPLACEMENT
        step_s = time_s - earlier_s
        is_same_clock = -_LEAST_STEP_S < step_s < _LONGEST_GAP_S
        if not is_same_clock and observer.is_used and math.isfinite(step_s):
            observer.follow_clock_step(step_s)
            self._announce(events.DATE_CARRIED_OVER(step_s=float(step_s)))
        try:
            return observer.displacement(time_s, self.site)
        except InputError as error:
            self._announce(events.DATE_DROPPED(reason=str(error)))
            self.observer = None
            return NO_DISPLACEMENT

    def forget(self) -> None:
        """The next stamp is taken whatever it is."""
        self.time_s = -math.inf
