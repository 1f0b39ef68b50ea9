"""What the MAVLink and gpsd bridges share: they hear of the date and the place, and keep the tracker told of both."""

import math
import time
from collections import deque
from collections.abc import Callable

from firmware_tables.errors import InputError
from flightsw.client.bridges.base import Bridge, TrackerEnd
from flightsw.links.date_offset import DateOffset
from flightsw.links.host_messages import FROM_HOST
from flightsw.links.message import Ack, Message
from flightsw.links.site_messages import SetDate, SetSite
from flightsw.optics.site import Site
from flightsw.version import RELEASE_YEAR

_YEAR_S = 365.25 * 86_400
_SOUND_YEARS = (RELEASE_YEAR - 10, RELEASE_YEAR + 40)  # a receiver whose week count has rolled over is 20 years early
_RESEND_PERIOD_S = 0.5
_STALE_S = 10.0  # In this time an airliner's horizon tilts by 0.02 degree.
_REMEMBERED = 10


class Navigator(Bridge):
    def __init__(self, tracker: TrackerEnd, say: Callable[[str], None]) -> None:
        super().__init__(tracker, say)
        self._site: SetSite | None = None
        self._dates = DateOffset(_REMEMBERED)
        self._round_trips_s: deque[float] = deque(maxlen=_REMEMBERED)  # to the tracker
        self._sited_s = self._told_s = self._site_taken_s = -math.inf

    @property
    def utc_offset_s(self) -> float | None:
        """UTC less this machine's steady clock, by the least delayed of the latest dates."""
        return self._dates.offset_s

    @property
    def has_place(self) -> bool:
        return time.monotonic() - self._sited_s < _STALE_S

    @property
    def tracker_has_place(self) -> bool:
        return self.has_place and time.monotonic() - self._site_taken_s < _STALE_S

    def note_date(self, unix_time_s: float, steady_s: float) -> bool:
        """Note the date at `steady_s` on the steady clock. Returns False if the date is plainly wrong."""
        if not _SOUND_YEARS[0] <= 1970 + unix_time_s / _YEAR_S <= _SOUND_YEARS[1]:
            return False
        self._dates.note(unix_time_s, steady_s)
        return True

    def note_place(self, latitude_deg: float, longitude_deg: float, height_m: float) -> None:
        try:
            Site(latitude_deg, longitude_deg, height_m)
        except InputError as error:
            self.say("place", f"a position is ignored, since {error}")
        else:
            self._site, self._sited_s = SetSite(latitude_deg, longitude_deg, height_m), time.monotonic()

    def tell_tracker(self, heard: list[Message]) -> None:
        """Send the date and the site periodically, so that a tracker which has restarted soon has both."""
        now_s = time.monotonic()
        for ack in (message for message in heard if isinstance(message, Ack) and message.apid in FROM_HOST):
            if ack.refused:
                name = FROM_HOST[ack.apid].__name__
                self.say(name, f"the tracker refused {name}: {ack.data.decode(errors='replace')}")
            elif ack.apid == SetSite.APID:
                self._site_taken_s = now_s
            elif ack.apid == SetDate.APID:
                self._round_trips_s.append(now_s - self._told_s)
        if now_s - self._told_s < _RESEND_PERIOD_S or not self.tracker.is_heard:
            return
        if (offset_s := self.utc_offset_s) is not None:
            self._told_s = now_s
            self.tracker.command(SetDate(now_s + offset_s + min(self._round_trips_s, default=0.0) / 2))
        if self._site and self.has_place:
            self._told_s = now_s
            self.tracker.command(self._site)
