"""A growing output that may stall, fail or fill the disk without stopping the run."""

import math
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.service.storage.parts import PARTS, Parts
from flightsw.service.storage.writer import Writer, warn

_ROOM_CHECK_BYTES = 100_000  # The disk's free space is checked each time that this much has been written.
_RETRY_S = 1.0  # the wait before retrying a file that cannot be opened, or has no room


class StreamLayout(NamedTuple):
    """What a stream must know of the kind of file that it writes."""

    signature: bytes  # the bytes that every such file begins with
    queue_bytes: int
    header: bytes = b""  # to write at the start of each part
    is_chained: bool = False  # If set, records after a lost one are skipped until one that `resumes`.


class Stream:
    """To a file, or with no `path` to standard output. Records are written whole, on a thread of the stream's own."""

    def __init__(self, path: Path | None, layout: StreamLayout, limit_bytes: float = math.inf) -> None:
        self.writer = Writer(layout.queue_bytes)
        self.has_gap = False  # a record has been lost since the last one that resumed
        self.is_reader_gone = False
        self._path, self._layout, self._limit_bytes = path, layout, limit_bytes
        self._name = str(path or "standard output")
        self._given_bytes, self._part_bytes = 0, math.inf  # of the present part: so far, and at most
        # The rest belong to the writer's thread.
        self._file: int | None = None
        self._parts: Parts | None = None
        self._unwritten = memoryview(b"")
        self._room_bytes = self._skipped = 0
        self._is_skipping = False
        self._problem, self._retry_s = "", 0.0
        self.write(lambda: b"", 0)

    @property
    def lost(self) -> int:
        return self.writer.dropped + self.writer.failed + self._skipped

    def fills_part(self, size_bytes: int) -> bool:
        """Whether a new part should begin before a record of that size."""
        return self._given_bytes > 0 and self._given_bytes + size_bytes > self._part_bytes

    def begin_part(self) -> None:
        self._given_bytes = 0
        self.writer.submit(self._close_part)

    def write(self, record: Callable[[], bytes], size_bytes: int, resumes: bool = False) -> None:
        """`record` is called later, on the writer's thread, and gives about that many bytes."""
        if resumes:
            self.has_gap = False
        if self.writer.submit(partial(self._write, record, resumes), size_bytes):
            self._given_bytes += size_bytes
        else:
            self.has_gap = True

    def _write(self, record: Callable[[], bytes], resumes: bool) -> None:
        if self._is_skipping and not resumes:
            self._skipped += 1
            return
        try:
            with blaming(self._name, "write"):
                self._append(record())
            self._is_skipping = False
        except (InputError, BrokenPipeError) as error:
            self.has_gap, self._is_skipping = True, self._layout.is_chained
            if isinstance(error, InputError):
                raise
            self.is_reader_gone = True
            self._skipped += 1

    def _append(self, record: bytes) -> None:
        """A record that fitted only in part is finished before another begins."""
        if time.monotonic() < self._retry_s:
            raise InputError(self._problem)
        try:
            with blaming(self._name, "write"):
                file = self._open() if self._file is None else self._file
                self._require_room(len(record))
        except InputError as error:
            self._problem, self._retry_s = str(error), time.monotonic() + _RETRY_S
            raise
        self._drain(file)
        self._unwritten = memoryview(record)
        self._drain(file)

    def _open(self) -> int:
        if not (path := self._path):
            self._file = os.dup(1)
        else:
            if _can_be_set_aside(path):
                self._parts = self._parts or Parts(path, self._limit_bytes, self._layout.signature)
                if path.exists() and path.stat().st_size:  # a restart must not wipe the run that led to it
                    warn(f"the earlier {path.name} is kept as {self._parts.set_aside(is_own=False).name}")
                if self._limit_bytes < math.inf:
                    self._part_bytes = min(self._parts.make_room_for_part(), self._limit_bytes / PARTS)
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        self._unwritten = memoryview(self._layout.header)
        return self._file

    def _require_room(self, size_bytes: int) -> None:
        if self._parts and self._room_bytes < size_bytes:
            if not self._parts.has_room(size_bytes + _ROOM_CHECK_BYTES):
                raise InputError(f"cannot write {self._name}: the rest of the disk is kept for the state folder")
            self._room_bytes = size_bytes + _ROOM_CHECK_BYTES
        self._room_bytes -= size_bytes

    def _drain(self, file: int) -> None:
        while self._unwritten:
            self._unwritten = self._unwritten[os.write(file, self._unwritten) :]
        self._unwritten = memoryview(b"")

    def _close_part(self) -> None:
        if self._file is not None and self._parts:
            file, self._file = self._file, None
            with blaming(self._name, "write"):
                os.close(file)
                self._parts.set_aside(is_own=True)


def _can_be_set_aside(path: Path) -> bool:
    """A device or a pipe cannot, and nor can the file behind /dev/stdout."""
    return not path.exists() or (path.is_file() and not os.path.samestat(path.stat(), os.fstat(1)))
