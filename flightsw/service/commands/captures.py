"""Files that the tracker makes for the ground: the event log, a whole frame, and the recording of an anomaly."""

import math
from contextlib import suppress
from pathlib import Path

from firmware_tables.files import replacing
from flightsw.executive import events
from flightsw.imaging.frame import Frame
from flightsw.links.camera_messages import pixel_bytes
from flightsw.links.codes import FileState, Slot
from flightsw.links.file_messages import FileStatus
from flightsw.service.commands.worker import Worker
from flightsw.service.storage.appender import warn
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.state_folder import Content, FileKey, StateFolder

_LOG_INTERVAL_S = 30  # flash wears out
_NAMES = {Slot.EVENTS: "events.jsonl", Slot.FRAME: "frame-{head}.pgm", Slot.RECORDING: "anomaly.rec"}


class Captures:
    """Each is held in memory, and written to the state folder if there is one, to outlast a restart."""

    def __init__(self, flight: RecordedSession, state: StateFolder | None, worker: Worker) -> None:
        self._flight, self._state, self._worker = flight, state, worker
        self._log = flight.session.events.log
        self._held: dict[FileKey, bytes] = {}
        if path := self._path(FileKey(Slot.EVENTS)):
            with suppress(OSError):
                flight.session.events.restore(path.read_bytes())
        self._log_saved_s, self._log_saved = -math.inf, self._log.latest

    def source_of(self, key: FileKey) -> bytes | Path | None:
        if key.slot is Slot.EVENTS:
            return self._log.as_file()
        path = self._path(key)
        return self._held.get(key) or (path if path and path.exists() else None)

    def keep_frame(self, key: FileKey, frame: Frame) -> None:
        """As a binary PGM, with the frame's time in a comment."""
        if (image := frame.image) is not None:
            header = f"P5\n# time_us {frame.time_us}\n{image.shape[1]} {len(image)}\n{256**image.itemsize - 1}\n"
            self._keep(key, header.encode() + pixel_bytes(image))

    def keep_recording(self) -> None:
        if black_box := self._flight.black_box:
            self._keep(FileKey(Slot.RECORDING), black_box.recording())
            self._flight.announce(events.RECORDING_KEPT(seconds=self._flight.now_s - black_box.since_s))

    def tick(self) -> None:
        flight = self._flight
        if flight.black_box and flight.black_box.is_due(flight.now_s):
            self.keep_recording()
        if flight.now_s - self._log_saved_s >= _LOG_INTERVAL_S:
            self.save_log()

    def save_log(self) -> None:
        if self._log.latest != self._log_saved:
            self._log_saved_s, self._log_saved = self._flight.now_s, self._log.latest
            self._write(FileKey(Slot.EVENTS), self._log.as_file())

    def _keep(self, key: FileKey, content: bytes) -> None:
        self._held[key] = content
        self._flight.session.downlink.tell(FileStatus(*key, FileState.READY, *Content.of(content)))
        self._write(key, content)

    def _path(self, key: FileKey) -> Path | None:
        return self._state.path / _NAMES[key.slot].format(head=key.head) if self._state else None

    def _write(self, key: FileKey, content: bytes) -> None:
        def write(path: Path) -> None:
            with replacing(path) as file:
                file.write(content)

        def failed(reason: str) -> None:
            self._flight.write_failures += 1
            warn(f"{reason}; tracking goes on")

        if path := self._path(key):
            self._worker.submit(lambda: write(path), lambda _: None, failed)
