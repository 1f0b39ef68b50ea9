"""Recordings: a run's starting state, then each input as it came. docs/formats.md gives the layout."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.config import check_format
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import Input
from flightsw.service.storage.appender import Appender, warn

FORMAT_VERSION = 2
_MAGIC = b"FSWRECRD"
_HEADER = struct.Struct("<8sI")
_RECORD = struct.Struct("<BdI")  # kind, seconds since the start, length
_CRC = struct.Struct("<I")
_START = 255
_KINDS = 16  # a record's first byte is its kind, plus this many times its head
_RECORD_LIMIT_BYTES = 1 << 30


def record(kind: int, now_s: float, data: bytes, head: int = 0) -> bytes:
    body = _RECORD.pack(kind + _KINDS * head, now_s, len(data)) + data
    return body + _CRC.pack(zlib.crc32(body))


def opening(start: InitialState) -> bytes:
    return _HEADER.pack(_MAGIC, FORMAT_VERSION) + _start_record(start)


def _start_record(start: InitialState) -> bytes:
    return record(_START, start.now_s, msgspec.json.encode(start))


class Recorder:
    """After a failure the recording ends, since what followed a gap would not replay truly."""

    def __init__(self, path: Path, start: InitialState) -> None:
        self.file = Appender(path)
        self.file.write(opening(start))

    def add(self, kind: Input, now_s: float, data: bytes, head: int) -> None:
        if not self.file.failures:
            self.file.write(record(kind, now_s, data, head))

    def add_switch(self, start: InitialState) -> None:
        """The run goes on with other files."""
        if not self.file.failures:
            self.file.write(_start_record(start))


def is_recording(path: Path) -> bool:
    if not path.is_file():  # peeking would eat the start of a pipe
        return False
    with blaming(path, "read"), path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _records(path: Path, file: BinaryIO) -> Iterator[tuple[int, float, bytes]]:
    size = path.stat().st_size
    with blaming(path, "read"), file:
        while (place := file.tell()) < size:
            head = file.read(_RECORD.size).ljust(_RECORD.size, b"\0")
            kind, now_s, length = _RECORD.unpack(head)
            if length <= min(size - file.tell() - _CRC.size, _RECORD_LIMIT_BYTES):
                data = file.read(length)
                if file.read(_CRC.size) == _CRC.pack(zlib.crc32(data, zlib.crc32(head))):
                    yield kind, now_s, data
                    continue
            warn(f"{path} is cut short or damaged at byte {place} of {size}; replaying up to there")
            return


def read_recording(path: Path) -> tuple[InitialState, Iterator[tuple[Input, float, bytes, int] | InitialState]]:
    """The start, and then the inputs. A further start among them is a switch to other files."""
    with blaming(path, "read"):
        file = path.open("rb")
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
    check_format(version := _HEADER.unpack(header)[1], FORMAT_VERSION, path)
    records = _records(path, file)
    start = _start_from(next(records, (0, 0, b""))[2], path)
    if version < 2:  # it was made when a camera's repeated frames were taken, and must replay as it ran
        settings = msgspec.structs.replace(start.settings, allow_repeated_frames=True)
        start = msgspec.structs.replace(start, settings=settings)
    return start, _inputs(records, 1 + len(start.others), path)


def _inputs(
    records: Iterator[tuple[int, float, bytes]], heads: int, path: Path
) -> Iterator[tuple[Input, float, bytes, int] | InitialState]:
    for code, now_s, data in records:
        head, kind = divmod(code, _KINDS)
        if code == _START and (start := _start_from(data, path)).head < heads:
            yield start
        elif kind <= max(Input) and head < heads:
            yield Input(kind), now_s, data, head


def _start_from(data: bytes, path: Path) -> InitialState:
    try:
        return msgspec.json.decode(data, type=InitialState)
    except msgspec.DecodeError as error:
        raise InputError(f"the recording {path} has no usable start: {error}") from error
