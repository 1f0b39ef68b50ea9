"""Receiving a file in pieces. What has come is on disk, so an upload resumes after a lost link or a restart."""

import shutil
from collections import deque
from pathlib import Path

from firmware_tables import image
from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw import config
from flightsw.links.codes import Slot
from flightsw.links.file_messages import UPLOAD_WINDOW_BYTES
from flightsw.service.storage.state_folder import FileContent, FileKey, StateFolder

SIZE_LIMITS_BYTES = {
    Slot.TABLES: image.SIZE_LIMIT_BYTES,
    Slot.CAMERA: config.SIZE_LIMIT_BYTES,
    Slot.SETTINGS: config.SIZE_LIMIT_BYTES,
    Slot.DARK: 128_000_000,
}
_MOST_UNWRITTEN_BYTES = 1_000_000
SPARE_BYTES = 1_000_000  # left on the disk for the manifest, the calibration and the log
_MOST_EARLY_PIECES = 1024


def require_uploadable(slot: Slot) -> None:
    if slot not in SIZE_LIMITS_BYTES:
        raise InputError(f"the {slot.name} slot can only be downloaded")


class Upload:
    """The main loop calls `take`, which only gathers the pieces. The worker calls `write`."""

    def __init__(self, state: StateFolder, key: FileKey, content: FileContent) -> None:
        require_uploadable(key.slot)
        if not 0 < content.size <= (limit := SIZE_LIMITS_BYTES[key.slot]):
            raise InputError(f"a file for the {key.slot.name} slot is 1 to {limit:,} bytes, not {content.size:,}")
        self.key, self.content, self._state = key, content, state
        self._early: dict[int, bytes] = {}  # pieces that came before one that was lost, by offset
        with blaming(str(key), "store"):
            self.path: Path = state.partial_path(key, content)
            self.received = min(self.path.stat().st_size, content.size) if self.path.exists() else 0
            free = shutil.disk_usage(state.path).free
        self._written = self.received
        self._unwritten: deque[bytes] = deque()
        if free < (needed := content.size - self.received + SPARE_BYTES):
            raise InputError(f"the disk is too full: this needs {needed:,} bytes, and {free:,} are free")

    @property
    def is_whole(self) -> bool:
        return self.received == self.content.size

    def take(self, offset: int, piece: bytes) -> None:
        """Pieces may come out of order, overlap, or come twice."""
        if offset + len(piece) > self.content.size:
            raise InputError("that piece goes past the end of the file")
        if self.received - self._written > _MOST_UNWRITTEN_BYTES:
            raise InputError("busy writing earlier pieces; try again")
        is_too_early = offset > self.received and len(self._early) >= _MOST_EARLY_PIECES
        if offset > self.received + UPLOAD_WINDOW_BYTES or is_too_early:
            raise InputError(f"that piece is too far ahead: byte {self.received} is missing")
        if len(piece) > len(self._early.get(offset, b"")):
            self._early[offset] = piece
        while self._early and (first := min(self._early)) <= self.received:
            self._unwritten.append(following := self._early.pop(first)[self.received - first :])
            self.received += len(following)

    @property
    def is_written(self) -> bool:
        return self._written == self.received

    def write(self) -> None:
        """Put the pieces that have been gathered on the disk."""
        if self.is_written:
            return
        with blaming(str(self.key), "store"):
            self._state.drop_other_partials(self.key, self.path)
            with self.path.open("ab", buffering=0) as file:
                file.truncate(self._written)  # a write that failed may have left part of its piece
                while self._unwritten:
                    rest = piece = self._unwritten[0]
                    while rest:
                        rest = rest[file.write(rest) :]
                    self._written += len(piece)
                    self._unwritten.popleft()
