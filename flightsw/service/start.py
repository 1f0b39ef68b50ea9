"""All that a run starts from. A recording stores it, so that a replay starts from the same."""

from datetime import datetime

import msgspec

from firmware_tables.image import Tables
from firmware_tables.spec import TableSpec
from flightsw.imaging.dark import Dark
from flightsw.optics.camera import Camera
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.settings import RunSettings


class Start(msgspec.Struct, frozen=True, kw_only=True):
    camera: Camera
    settings: RunSettings
    method: str
    table_spec: TableSpec
    table_checksum: int
    date: datetime | None = None  # at time 0 on the camera's clock
    velocity_km_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    dark: Dark | None = None

    def tracker(self, tables: Tables) -> LinkedTracker:
        tracker = LinkedTracker(self.camera, self.method, tables=tables, settings=self.settings)
        tracker.dark = self.dark
        if self.date:
            tracker.set_date(self.date, 0.0, self.velocity_km_s)
        return tracker
