"""A session with its files: it records each input, writes each report, and saves what the tracker learns."""

import time
from pathlib import Path

import msgspec
import numpy as np

from flightsw.executive.events import Event
from flightsw.optics.rotation import Doubles
from flightsw.service.appender import Appender, warn
from flightsw.service.black_box import BlackBox
from flightsw.service.launch import Setup
from flightsw.service.recording import Recorder
from flightsw.service.session import Input, Sender
from flightsw.service.settings import RunSettings
from flightsw.service.table_guard import TableGuard


class Flight:
    def __init__(self, setup: Setup, to_camera: Sender, to_host: Sender, spare_tables: Path | None = None) -> None:
        self.setup, self.now_s = setup, 0.0
        self.session = setup.start.session(setup.tables, to_camera, to_host)
        self.black_box = BlackBox(setup.start, self.session) if setup.start.has_host else None
        self.output: Appender | None = None
        self.recorder: Recorder | None = None
        self.write_failures = 0  # of files that are no longer held here
        self._spare_tables = spare_tables
        self._guard = TableGuard(setup.tables, spare_tables)
        self._encoder = msgspec.json.Encoder()
        self._holds_stars = False  # the tracker's latest step gave a valid report

    @property
    def all_write_failures(self) -> int:
        files = (self.output, self.recorder and self.recorder.file, self.setup.calibration, self.setup.defects)
        return self.write_failures + sum(file.failures for file in files if file)

    def latest_stars(self) -> Doubles:
        """The spots of the stars that the latest frame used, if it was valid."""
        return self.session.tracker.used_stars().spots if self._holds_stars else np.empty((0, 3))

    def handle(self, kind: Input, data: bytes = b"") -> None:
        if self.recorder:
            self.recorder.add(kind, self.now_s, data)
        if self.black_box:
            self.black_box.add(kind, self.now_s, data)
        began_s = time.perf_counter()
        if not (reports := self.session.handle(kind, self.now_s, data)):
            return
        if kind is Input.CAMERA:
            self.session.telemetry.note_processing(time.perf_counter() - began_s, len(reports))
        self._holds_stars = reports[-1].valid
        if self.output:
            self.output.write(self._encoder.encode_lines(reports))
        if self.black_box:
            for report in reports:
                self.black_box.watch(report, self.now_s)

    def announce(self, event: Event) -> None:
        self.handle(Input.EVENT, self._encoder.encode(event))

    def use_settings(self, settings: RunSettings) -> None:
        self.handle(Input.SETTINGS, self._encoder.encode(settings))

    def switch_to(self, setup: Setup) -> None:
        """Go on with other tables, another camera file or another dark frame. The attitude is found afresh."""
        start = setup.start.resumed(self.session, self.now_s)
        self.session.switch_to(start.tracker(setup.tables))
        self.write_failures += sum(file.failures for file in (self.setup.calibration, self.setup.defects) if file)
        self.setup, self._holds_stars = setup._replace(start=start), False
        self._guard = TableGuard(setup.tables, self._spare_tables)
        if self.recorder:
            self.recorder.add_switch(start)
        if self.black_box:
            self.black_box.begin(start)

    def tick(self) -> None:
        if news := self._guard.step(self.session.tracker, self.now_s):
            warn(f"tables: {news[1]}")
            self._holds_stars = False
            self.handle(news[0], news[1].encode(errors="replace"))
        self.handle(Input.TICK)
        self.save(is_urgent=False)

    def save(self, is_urgent: bool) -> None:
        if self.setup.calibration:
            self.setup.calibration.keep(self.session.tracker.camera, self.now_s, is_urgent)
        if self.setup.defects:
            self.setup.defects.keep(self.session.tracker.defects, self.now_s, is_urgent)

    def close(self) -> None:
        self.save(is_urgent=True)
        for file in (self.output, self.recorder and self.recorder.file):
            if file:
                file.close()
