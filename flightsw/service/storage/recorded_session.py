"""A session with its files: it records each input, writes each report, and saves what the tracker learns."""

import math
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from flightsw.executive import events
from flightsw.executive.events import Event, Severity
from flightsw.imaging.frame import Frame
from flightsw.links import direct
from flightsw.optics.rotation import Doubles
from flightsw.service.session.containment import Failure
from flightsw.service.session.initial_state import InitialState, joined
from flightsw.service.session.session import Input, Sender
from flightsw.service.session.settings import RunSettings
from flightsw.service.storage.black_box import Anomaly, BlackBox
from flightsw.service.storage.launch import Setup
from flightsw.service.storage.recording import Checkpoint, Recorder, checkpoint_of
from flightsw.service.storage.saved_alignment import SavedAlignment
from flightsw.service.storage.saved_file import Saver
from flightsw.service.storage.stream import Stream, StreamLayout
from flightsw.service.storage.table_guard import TableGuard
from flightsw.service.storage.writer import Writer, warn

_RUN_LINES = StreamLayout(signature=b'{"time_s":', queue_bytes=4_000_000)  # six minutes of lines at 10 Hz
_REPORTING_INTERVAL_S = 60.0  # An internal error in one part is reported at most this often.


class RecordedSession:
    """It has a setup and a sender for each head. Nothing here waits for a disk."""

    def __init__(
        self,
        setups: list[Setup],
        to_cameras: Sequence[Sender],
        to_host: Sender,
        saver: Saver,
        spare_tables: Sequence[Path] = (),
        alignment: SavedAlignment | None = None,
    ) -> None:
        files = [setup.start.camera.mounting_quaternion for setup in setups]
        mountings = [alignment and alignment.mounting(head, files) for head in range(len(setups))]
        self.setups, self.saver, self.now_s = setups, saver, 0.0
        self.start = joined(
            [msgspec.structs.replace(one.start, mounting=at) for one, at in zip(setups, mountings, strict=True)]
        )
        others = [(setup.tables, send) for setup, send in zip(setups[1:], to_cameras[1:], strict=True)]
        self.session = self.start.session(setups[0].tables, to_cameras[0], to_host, others)
        self.black_box: BlackBox | None = None
        self.output: Stream | None = None
        self.recorder: Recorder | None = None
        self._spare_tables, self._alignment = spare_tables, alignment
        self._guards = [TableGuard(setup.tables, spare_tables) for setup in setups]
        self._encoder = msgspec.json.Encoder()
        self._holds_stars = [False] * len(setups)  # that head's latest report was valid
        self._reported_s: dict[str, float] = {}  # when each part's internal error was last reported

    @property
    def writers(self) -> list[Writer]:
        streams = (self.output, self.recorder and self.recorder.stream)
        return [*(stream.writer for stream in streams if stream), self.saver.writer]

    @property
    def write_failures(self) -> int:
        lost_inputs = self.recorder.stream.lost + self.recorder.skipped if self.recorder else 0
        lost_lines = self.output.lost if self.output else 0
        return lost_inputs + lost_lines + self.saver.writer.failed + self.saver.writer.dropped

    def write_lines_to(self, path: Path | None, limit_bytes: float) -> None:
        self.output = Stream(path, _RUN_LINES, limit_bytes)

    def record_to(self, path: Path, limit_bytes: float) -> None:
        self.recorder = Recorder(path, limit_bytes, self.start, self._checkpoint)

    def keep_black_box(self) -> None:
        self.black_box = BlackBox(self.session, self._checkpoint)

    def latest_stars(self, head: int) -> Doubles:
        """The spots of the stars that the head's latest frame used, if it was valid."""
        return self.session.feeds[head].tracker.used_stars().spots if self._holds_stars[head] else np.empty((0, 3))

    def handle(self, kind: Input, data: bytes | Frame = b"", head: int = 0) -> None:
        containment = self.session.containment
        with containment.around("the recordings"):
            if self.recorder:
                self.recorder.add(kind, self.now_s, direct.packed(data) if isinstance(data, Frame) else data, head)
            if self.black_box:
                self.black_box.make_room(self.now_s)
        began_s = time.perf_counter()
        reports = self.session.handle(kind, self.now_s, data, head)
        if reports and kind in (Input.CAMERA, Input.FRAME):
            self.session.telemetry[head].note_processing(time.perf_counter() - began_s, len(reports))
        if reports and self.output:
            self._write_lines(self.output, self._encoder.encode_lines(reports))
        for report in reports:
            self._holds_stars[report.head] = report.valid
        if self.black_box:
            self.black_box.add(kind, self.now_s, b"" if isinstance(data, Frame) else data, head)
            for report in reports:
                self.black_box.watch(report, self.now_s)

    def announce(self, event: Event, head: int = 0) -> None:
        self.handle(Input.EVENT, self._encoder.encode(event), head)

    def announce_news(self) -> None:
        """Announce the events about saved files. Warnings and errors also go to standard error."""
        while self.saver.news:
            if (event := self.saver.news.popleft()).severity is not Severity.INFO:
                warn(str(event))
            self.announce(event)

    def use_settings(self, settings: RunSettings) -> None:
        self.handle(Input.SETTINGS, self._encoder.encode(settings))

    def switch_to(self, setup: Setup) -> None:
        """Give a head other tables, another camera file or another dark frame. It finds its attitude afresh."""
        self._replace_tracker(setup, setup.start.resumed(self.session, self.now_s))
        if self.black_box:
            self.black_box.begin()

    def tick(self) -> None:
        around = self.session.containment.around
        for head, (guard, feed) in enumerate(zip(self._guards, self.session.feeds, strict=True)):
            with around("the table guard"):
                if news := guard.step(feed.tracker, self.now_s):
                    kind, cause = news
                    warn(f"tables: {cause}")
                    self._holds_stars[head] = False
                    self.handle(kind, cause.encode(errors="replace"), head)
        self.handle(Input.TICK)
        with around("saving"):
            self.save(is_urgent=False)

    def recover(self) -> None:
        """Report the internal errors that have been contained, and set up again each head that had one."""
        failures, self.session.containment.failures = self.session.containment.failures, []
        for head in sorted({failure.head for failure in failures if failure.head is not None}):
            with self.session.containment.around("setting a head up again"):
                self._restart_head(head)
        for failure in failures:
            self._report(failure)

    def save(self, is_urgent: bool) -> None:
        for setup, feed in zip(self.setups, self.session.feeds, strict=True):
            if setup.calibration:
                setup.calibration.keep(feed.tracker.camera, self.now_s, is_urgent)
            if setup.defects:
                setup.defects.keep(feed.tracker.defects, self.now_s, is_urgent)
        if self._alignment and self.session.assembly:
            self._alignment.keep(self.session.assembly.alignment, self.now_s, is_urgent)

    def _checkpoint(self) -> Checkpoint:
        return checkpoint_of([setup.start for setup in self.setups], self.session, self.now_s)

    def _write_lines(self, output: Stream, lines: bytes) -> None:
        if output.fills_part(len(lines)):
            output.begin_part()
        output.write(lambda: lines, len(lines))

    def _replace_tracker(self, setup: Setup, start: InitialState) -> None:
        head = start.head
        self.session.feeds[head].use_tracker(start.tracker(setup.tables))
        self.setups[head], self._holds_stars[head] = setup._replace(start=start), False
        self._guards[head] = TableGuard(setup.tables, self._spare_tables)
        if self.recorder:
            self.recorder.add_switch(start)

    def _restart_head(self, head: int) -> None:
        """Restart a head, keeping its calibration and defects. If its tables are damaged, only its link restarts."""
        setup = self.setups[head]._replace(tables=self.session.feeds[head].tracker.tables)
        self.handle(Input.RESTART_HEAD, head=head)
        if not self.session.feeds[head].tables_are_lost:
            self._replace_tracker(setup, setup.start.resumed(self.session, self.now_s))

    def _report(self, failure: Failure) -> None:
        if self.now_s - self._reported_s.get(failure.part, -math.inf) < _REPORTING_INTERVAL_S:
            return
        self._reported_s[failure.part] = self.now_s
        event = events.INTERNAL_ERROR(part=failure.part, error=failure.summary)
        warn(f"{event}; tracking goes on. Please report this:\n{''.join(traceback.format_exception(failure.error))}")
        self.announce(event, failure.head or 0)
        if self.black_box:
            self.black_box.note(Anomaly.FAULT, self.now_s)
