"""A session with its files: it records each input, writes each report, and saves what the tracker learns."""

import time
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from flightsw.executive.events import Event
from flightsw.optics.rotation import Doubles
from flightsw.service.session.initial_state import joined
from flightsw.service.session.session import Input, Sender
from flightsw.service.session.settings import RunSettings
from flightsw.service.storage.appender import Appender, warn
from flightsw.service.storage.black_box import BlackBox
from flightsw.service.storage.launch import Setup
from flightsw.service.storage.recording import Recorder
from flightsw.service.storage.saved_alignment import SavedAlignment
from flightsw.service.storage.table_guard import TableGuard


class RecordedSession:
    """It has a setup and a sender for each head."""

    def __init__(
        self,
        setups: list[Setup],
        to_cameras: Sequence[Sender],
        to_host: Sender,
        spare_tables: Sequence[Path] = (),
        alignment: SavedAlignment | None = None,
    ) -> None:
        self.setups, self.now_s = setups, 0.0
        files = [setup.start.camera.mounting_quaternion for setup in setups]
        starts = [
            msgspec.structs.replace(setup.start, mounting=alignment and alignment.mounting(head, files))
            for head, setup in enumerate(setups)
        ]
        self.start = joined(starts)
        others = [(setup.tables, send) for setup, send in zip(setups[1:], to_cameras[1:], strict=True)]
        self.session = self.start.session(setups[0].tables, to_cameras[0], to_host, others)
        self.black_box = BlackBox(starts, self.session) if self.start.has_host else None
        self.output: Appender | None = None
        self.recorder: Recorder | None = None
        self.write_failures = 0  # of files that are no longer held here
        self._spare_tables, self._alignment = spare_tables, alignment
        self._guards = [TableGuard(setup.tables, spare_tables) for setup in setups]
        self._encoder = msgspec.json.Encoder()
        self._holds_stars = [False] * len(setups)  # that head's latest report was valid

    @property
    def all_write_failures(self) -> int:
        saved = [file for setup in self.setups for file in (setup.calibration, setup.defects)]
        files = (self.output, self.recorder and self.recorder.file, self._alignment, *saved)
        return self.write_failures + sum(file.failures for file in files if file)

    def latest_stars(self, head: int) -> Doubles:
        """The spots of the stars that the head's latest frame used, if it was valid."""
        return self.session.feeds[head].tracker.used_stars().spots if self._holds_stars[head] else np.empty((0, 3))

    def handle(self, kind: Input, data: bytes = b"", head: int = 0) -> None:
        if self.recorder:
            self.recorder.add(kind, self.now_s, data, head)
        if self.black_box:
            self.black_box.add(kind, self.now_s, data, head)
        began_s = time.perf_counter()
        if not (reports := self.session.handle(kind, self.now_s, data, head)):
            return
        if kind in (Input.CAMERA, Input.FRAME):
            self.session.telemetry[head].note_processing(time.perf_counter() - began_s, len(reports))
        if self.output:
            self.output.write(self._encoder.encode_lines(reports))
        for report in reports:
            self._holds_stars[report.head] = report.valid
            if self.black_box:
                self.black_box.watch(report, self.now_s)

    def announce(self, event: Event, head: int = 0) -> None:
        self.handle(Input.EVENT, self._encoder.encode(event), head)

    def use_settings(self, settings: RunSettings) -> None:
        self.handle(Input.SETTINGS, self._encoder.encode(settings))

    def switch_to(self, setup: Setup) -> None:
        """Give a head other tables, another camera file or another dark frame. It finds its attitude afresh."""
        start = setup.start.resumed(self.session, self.now_s)
        head, earlier = start.head, self.setups[start.head]
        self.session.feeds[head].use_tracker(start.tracker(setup.tables))
        self.write_failures += sum(file.failures for file in (earlier.calibration, earlier.defects) if file)
        self.setups[head], self._holds_stars[head] = setup._replace(start=start), False
        self._guards[head] = TableGuard(setup.tables, self._spare_tables)
        if self.recorder:
            self.recorder.add_switch(start)
        if self.black_box:
            self.black_box.begin([one.start for one in self.setups], self.now_s)

    def tick(self) -> None:
        for head, (guard, feed) in enumerate(zip(self._guards, self.session.feeds, strict=True)):
            if news := guard.step(feed.tracker, self.now_s):
                warn(f"tables: {news[1]}")
                self._holds_stars[head] = False
                self.handle(news[0], news[1].encode(errors="replace"), head)
        self.handle(Input.TICK)
        self.save(is_urgent=False)

    def save(self, is_urgent: bool) -> None:
        for setup, feed in zip(self.setups, self.session.feeds, strict=True):
            if setup.calibration:
                setup.calibration.keep(feed.tracker.camera, self.now_s, is_urgent)
            if setup.defects:
                setup.defects.keep(feed.tracker.defects, self.now_s, is_urgent)
        if self._alignment and self.session.assembly:
            self._alignment.keep(self.session.assembly.alignment, self.now_s, is_urgent)

    def close(self) -> None:
        self.save(is_urgent=True)
        for file in (self.output, self.recorder and self.recorder.file):
            if file:
                file.close()
