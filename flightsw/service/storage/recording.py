"""Recordings: a run's starting state, then each input as it came. docs/formats.md gives the layout."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.config import check_format
from flightsw.executive.modes import Mode
from flightsw.links.host_messages import Standby, TimeAndVelocity
from flightsw.links.message import Encoder
from flightsw.service.session.initial_state import InitialState, joined
from flightsw.service.session.session import Input, Session
from flightsw.service.storage.stream import Stream, StreamLayout
from flightsw.service.storage.writer import warn

FORMAT_VERSION = 3
_MAGIC = b"FSWRECRD"
_HEADER = struct.Struct("<8sI")
HEADER = _HEADER.pack(_MAGIC, FORMAT_VERSION)
_RECORD = struct.Struct("<BdI")  # kind, seconds since the start, length
_CRC = struct.Struct("<I")
RECORD_OVERHEAD_BYTES = _RECORD.size + _CRC.size
_START, _GAP = 255, 254
_KINDS = 16  # a record's first byte is its kind, plus this many times its head
_RECORD_LIMIT_BYTES = 1 << 30
_QUEUE_BYTES = 64_000_000  # four seconds of 1.5 megapixel frames at 5 Hz, for an SD card that stalls
_RESUME_S = 1.0  # the least time between attempts to resume after a gap


class Gap(NamedTuple):
    """Inputs were lost here. The run goes on from this state."""

    start: InitialState


RecordedInput: TypeAlias = tuple[Input, float, bytes, int]  # its kind, time, data and head
Item: TypeAlias = RecordedInput | InitialState | Gap  # a state is one head's switch to other files


class Checkpoint(NamedTuple):
    """A state in the middle of a run, from which a replay can begin. The replay then starts lost in space."""

    start: InitialState
    prelude: bytes = b""  # records that tell a replay what the links had said before

    def records(self, after_gap: bool = False) -> bytes:
        return record(_GAP if after_gap else _START, self.start.now_s, msgspec.json.encode(self.start)) + self.prelude


def checkpoint_of(starts: Sequence[InitialState], session: Session, now_s: float) -> Checkpoint:
    """`starts` has one for each head."""
    encoder, prelude = Encoder(), []
    for head, feed in enumerate(session.feeds):
        if hello := feed.control.hello:
            prelude.append(record(Input.CAMERA, now_s, encoder.encode(hello), head))
    if tie := session.feeds[0].calendar.tie:
        date = TimeAndVelocity(tie.time_s, tie.unix_time_s, *tie.velocity_km_s)
        prelude.append(record(Input.HOST, now_s, encoder.encode(date)))
    if session.tracker.mode is Mode.STANDBY:
        prelude.append(record(Input.HOST, now_s, encoder.encode(Standby())))
    resumed = [start.resumed(session, now_s) for start in starts]
    if tie:
        resumed = [msgspec.structs.replace(start, date=None) for start in resumed]
    return Checkpoint(joined(resumed), b"".join(prelude))


def record(kind: int, now_s: float, data: bytes, head: int = 0) -> bytes:
    fields = _RECORD.pack(kind + _KINDS * head, now_s, len(data))
    return b"".join([fields, data, _CRC.pack(zlib.crc32(data, zlib.crc32(fields)))])


class Recorder:
    """Each part begins with a checkpoint, and so does whatever follows a gap."""

    def __init__(self, path: Path, limit_bytes: float, start: InitialState, now: Callable[[], Checkpoint]) -> None:
        """`now` gives a checkpoint of the running session."""
        self.stream = Stream(path, StreamLayout(_MAGIC, _QUEUE_BYTES, HEADER, is_chained=True), limit_bytes)
        self.skipped = 0  # inputs that came during a gap
        self._checkpoint_now, self._resumed_s = now, -math.inf
        self._begin(Checkpoint(start), after_gap=False)

    def add(self, kind: Input, now_s: float, data: bytes, head: int) -> None:
        """Call this before the session is given the input."""
        stream, size_bytes = self.stream, len(data) + RECORD_OVERHEAD_BYTES
        if stream.has_gap:
            if now_s - self._resumed_s < _RESUME_S or stream.writer.is_half_full:
                self.skipped += 1
                return
            self._resumed_s = now_s
            self._begin(self._checkpoint_now(), after_gap=True)
        elif stream.fills_part(size_bytes):
            stream.begin_part()
            self._begin(self._checkpoint_now(), after_gap=False)
        if not stream.has_gap:
            stream.write(lambda: record(kind, now_s, data, head), size_bytes)

    def add_switch(self, start: InitialState) -> None:
        """One head goes on with other files."""
        if not self.stream.has_gap:
            records = Checkpoint(start).records()
            self.stream.write(lambda: records, len(records))

    def _begin(self, checkpoint: Checkpoint, after_gap: bool) -> None:
        records = checkpoint.records(after_gap)
        self.stream.write(lambda: records, len(HEADER) + len(records), resumes=True)


def is_recording(path: Path) -> bool:
    if not path.is_file():  # peeking would eat the start of a pipe
        return False
    with blaming(path, "read"), path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def require_recording(path: Path) -> None:
    with blaming(path, "read"):
        path.stat()
    if not is_recording(path):
        raise InputError(f"{path} is not a recording; make one with flightsw run --record")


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


def read_recording(path: Path) -> tuple[InitialState, Iterator[Item]]:
    """The state that it starts from, and all that follows."""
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


def _inputs(records: Iterator[tuple[int, float, bytes]], heads: int, path: Path) -> Iterator[Item]:
    for code, now_s, data in records:
        head, kind = divmod(code, _KINDS)
        if code == _GAP and len((start := _start_from(data, path)).others) == heads - 1:
            yield Gap(start)
        elif code == _START and (start := _start_from(data, path)).head < heads:
            yield start
        elif kind <= max(Input) and head < heads:
            yield Input(kind), now_s, data, head


def _start_from(data: bytes, path: Path) -> InitialState:
    try:
        return msgspec.json.decode(data, type=InitialState)
    except msgspec.DecodeError as error:
        raise InputError(f"the recording {path} has no usable start: {error}") from error
