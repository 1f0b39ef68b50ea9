"""All that a run starts from. A recording stores it, so that a replay starts from the same."""

from collections.abc import Sequence
from datetime import datetime

import msgspec

from firmware_tables.image import Tables
from firmware_tables.spec import TableSpec
from flightsw.imaging.dark import Dark
from flightsw.optics.camera import Camera
from flightsw.optics.observer import Observer, in_utc
from flightsw.optics.rotation import Quaternion
from flightsw.optics.site import Site
from flightsw.service.session.calendar import DateTie
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Sender, Session
from flightsw.service.session.settings import RunSettings


class InitialState(msgspec.Struct, frozen=True, kw_only=True):
    camera: Camera
    settings: RunSettings
    method: str
    table_spec: TableSpec
    table_checksum: int
    date: datetime | None = None  # at time 0 on the camera's clock
    velocity_km_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    dark: Dark | None = None
    file_camera: Camera | None = None  # when `camera` is a saved recalibration of it
    has_host: bool = False
    defects: list[int] = []  # each as row times width plus column
    host_baud: int = 115_200
    now_s: float = 0.0  # on the tracker's own clock
    head: int = 0
    mounting: Quaternion | None = None  # as it was aligned in flight
    others: list["InitialState"] = []  # Head 0's state holds the states of the other heads here.
    site: Site | None = None
    is_date_of_first_frame: bool = False  # If set, `date` is the first frame's, and not that of time 0.

    def tracker(self, tables: Tables) -> LinkedTracker:
        tracker = LinkedTracker(
            self.camera, self.method, tables=tables, settings=self.settings, file_camera=self.file_camera
        )
        tracker.dark = self.dark
        tracker.defects.replace(
            [place for place in self.defects if 0 <= place < self.camera.width * self.camera.height]
        )
        tracker.set_site(self.site)
        if self.date and not self.is_date_of_first_frame:
            tracker.set_observer(Observer(self.date, 0.0, self.velocity_km_s))
        return tracker

    def session(
        self, tables: Tables, to_camera: Sender, to_host: Sender, others: Sequence[tuple[Tables, Sender]] = ()
    ) -> Session:
        """`to_host` is used only if the run has a host. `others` are for the further heads."""
        heads = [(start.tracker(image), send) for start, (image, send) in zip(self.others, others, strict=True)]
        host = to_host if self.has_host else None
        session = Session(self.tracker(tables), self.settings, to_camera, host, self.host_baud, self.now_s, heads)
        for start in (self, *self.others):
            if session.assembly and start.mounting:
                session.assembly.alignment.restore(start.head, start.mounting)
        if self.date:
            calendar, tie = session.feeds[0].calendar, DateTie(0.0, in_utc(self.date).timestamp(), self.velocity_km_s)
            (calendar.begin_at_first_frame if self.is_date_of_first_frame else calendar.begin_with)(tie)
        return session

    def resumed(self, session: Session, now_s: float) -> "InitialState":
        """This state, updated with a running session's settings and with what it has learnt about this camera."""
        tracker = session.feeds[self.head].tracker
        changes: dict[str, object] = {"settings": session.settings, "now_s": now_s, "site": tracker.site}
        if tracker.file_camera == (self.file_camera or self.camera):
            changes["camera"] = tracker.camera
        if (tracker.camera.width, tracker.camera.height) == (self.camera.width, self.camera.height):
            changes["defects"] = tracker.defects.defects().tolist()
        if session.assembly:
            changes["mounting"] = session.assembly.alignment.learnt(self.head)
        return msgspec.structs.replace(self, **changes)


def joined(starts: Sequence[InitialState]) -> InitialState:
    """The start of a run, from those of its heads."""
    return msgspec.structs.replace(starts[0], others=list(starts[1:]))
