"""Files that the tracker makes for the ground: the event log, a whole frame, and the recordings of anomalies."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from firmware_tables.files import blaming, kind_of, replacing
from flightsw.executive import events
from flightsw.imaging.frame import Frame
from flightsw.links.camera_messages import pixel_bytes
from flightsw.links.codes import FileState, Slot
from flightsw.links.file_messages import FileStatus
from flightsw.service.session import event_log
from flightsw.service.storage.black_box import Anomaly
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.saved_file import SavedFile, Versioned, read_json
from flightsw.service.storage.state_folder import FileContent, FileKey, StateFolder

_LOG_INTERVAL_S = 30  # Writes are spaced out to spare the flash memory.
_LATEST = FileKey(Slot.RECORDING)
_SLOTS = {
    Anomaly.FAULT: Slot.FAULT_RECORDING,
    Anomaly.OUTAGE: Slot.OUTAGE_RECORDING,
    Anomaly.WARNING: Slot.WARNING_RECORDING,
}
_NAMES = {
    Slot.FRAME: "frame-{head}.pgm",
    Slot.RECORDING: "anomaly.rec",
    **{slot: f"anomaly-{anomaly.name.lower()}.rec" for anomaly, slot in _SLOTS.items()},
}
CAPTURED_SLOTS = (Slot.EVENTS, *_NAMES)


class Captures:
    """Each is held in memory, and written to the state folder if there is one, to outlast a restart.

    The latest recording of each kind of anomaly has a slot of its own. The RECORDING slot has the latest of all, except
    that a lesser anomaly does not replace a graver one until that has been downloaded.
    """

    def __init__(self, recorded: RecordedSession, state: StateFolder | None) -> None:
        self._recorded, self._state, self._log = recorded, state, recorded.session.events.log
        self._held: dict[FileKey, bytes] = {}
        self._log_file = SavedFile(state.path / "events.jsonl", recorded.saver, _LOG_INTERVAL_S) if state else None
        if self._log_file and (content := self._log_file.load(_read_log)):
            recorded.session.events.restore(content)
        self._log_saved = self._log.latest
        self._unfetched = self._stored_anomaly()  # the anomaly in the RECORDING slot, until it is downloaded

    def source_of(self, key: FileKey) -> bytes | Path | None:
        if key.slot is Slot.EVENTS:
            return self._log.as_file()
        if key == _LATEST:
            self._unfetched = None
        path = self._path(key)
        return self._held.get(key) or (path if path and kind_of(path) else None)

    def keep_frame(self, key: FileKey, frame: Frame) -> None:
        """Store the frame as a binary PGM, with its time in a comment."""
        if frame.image is not None:
            image = np.asarray(frame.image)
            header = f"P5\n# time_us {frame.time_us}\n{image.shape[1]} {len(image)}\n{256**image.itemsize - 1}\n"
            self._keep(key, header.encode() + pixel_bytes(image))

    def keep_recording(self, anomaly: Anomaly | None = None) -> None:
        """Store the black box's recording. `anomaly` is None when the host has asked for the recording."""
        if not (black_box := self._recorded.black_box):
            return
        recording = black_box.recording()
        holds_graver_anomaly = anomaly and self._unfetched and self._unfetched > anomaly
        if not holds_graver_anomaly:
            self._keep(_LATEST, recording)
            self._unfetched = anomaly
        if anomaly:
            self._keep(FileKey(_SLOTS[anomaly]), recording)
        self._recorded.announce(events.RECORDING_KEPT(seconds=self._recorded.now_s - black_box.since_s))

    def tick(self) -> None:
        black_box = self._recorded.black_box
        if black_box and (anomaly := black_box.due_anomaly(self._recorded.now_s)):
            self.keep_recording(anomaly)
        self.save_log(is_urgent=False)

    def save_log(self, is_urgent: bool) -> None:
        file, now_s = self._log_file, self._recorded.now_s
        if file and (self._log.latest != self._log_saved or file.has_failed) and file.is_due(now_s, is_urgent):
            file.save(self._log.as_file(), now_s)
            self._log_saved = self._log.latest

    def _keep(self, key: FileKey, content: bytes) -> None:
        def write(path: Path) -> None:
            with replacing(path) as file:
                file.write(content)

        self._held[key] = content
        self._recorded.session.downlink.tell(FileStatus(*key, FileState.READY, *FileContent.of(content)))
        if path := self._path(key):
            self._recorded.saver.writer.submit(lambda: write(path), len(content))

    def _path(self, key: FileKey) -> Path | None:
        return self._state.path / _NAMES[key.slot].format(head=key.head) if self._state else None

    def _stored_anomaly(self) -> Anomaly | None:
        """Find which anomaly an earlier run left in the RECORDING slot, by comparing the sizes of the recordings."""
        for anomaly, slot in _SLOTS.items():
            with suppress(OSError):
                latest, own = self._path(_LATEST), self._path(FileKey(slot))
                if latest and own and latest.stat().st_size == own.stat().st_size:
                    return anomaly
        return None


def _read_log(path: Path) -> bytes:
    read_json(path, Versioned, event_log.FORMAT_VERSION, first_line=True)
    with blaming(path, "read"):
        return path.read_bytes()
