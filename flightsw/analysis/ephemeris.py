"""Attitude history as a CCSDS Attitude Ephemeris Message (504.0-B-1), in keyword form."""

import math
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import accumulate, islice, pairwise
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.analysis.history import RunLine, read_lines
from flightsw.optics.observer import as_date, in_utc
from flightsw.service.storage.writer import warn

_GAP_STEPS = 5  # A gap of more than this many median steps ends a segment, so that nobody interpolates across it.
_MOST_UNCERTAINTY_S = 1.0  # A host time that is more uncertain than this is not used.
_RESOLUTION_S = 2e-6
_LEAST_UNIX_TIME_S = 1e9  # in 2001
_FRAMES = {"REF_FRAME_A": "ICRF", "REF_FRAME_B": "SC_BODY_1", "ATTITUDE_DIR": "A2B", "TIME_SYSTEM": "UTC"}
_QUATERNIONS = {
    "ATTITUDE_TYPE": "QUATERNION",
    "QUATERNION_TYPE": "LAST",
    "INTERPOLATION_METHOD": "LINEAR",
    "INTERPOLATION_DEGREE": "1",
}


class Dates(NamedTuple):
    """When each clock read zero."""

    camera: datetime | None
    host: datetime | None  # None: it keeps Unix time


def _valid_lines(path: Path, smooths: bool) -> Iterator[RunLine]:
    valid = (line for line in read_lines(path) if line.valid and line.quaternion)
    if not smooths:
        return valid
    from flightsw.analysis.smoothing import smoothed

    def with_own_fit(line: RunLine) -> RunLine:
        if not (line.frame_quaternion and line.frame_sigma_arcsec and min(line.frame_sigma_arcsec) > 0):
            raise InputError(f"{path} lacks each frame's own fit, which smoothing needs; replay its recording")
        return line

    return smoothed(with_own_fit(line) for line in valid if line.head == 0)


class _Spool:
    """Times and quaternions in a temporary file, since the run's own may be a pipe and they are read three times."""

    _ROW = struct.Struct("5d")

    def __init__(self, file: IO[bytes]) -> None:
        self.count, self.last_s, self._file = 0, -math.inf, file

    def add(self, time_s: float, line: RunLine) -> None:
        self._file.write(self._ROW.pack(time_s, *(line.body_quaternion or line.quaternion or ())))
        self.count, self.last_s = self.count + 1, time_s

    def __iter__(self) -> Iterator[tuple[float, ...]]:
        self._file.seek(0)
        while block := self._file.read(4096 * self._ROW.size):
            yield from self._ROW.iter_unpack(block)

    def steps_s(self) -> Iterator[float]:
        return (later[0] - earlier[0] for earlier, later in pairwise(self))


class _Segment(NamedTuple):
    start_s: float
    stop_s: float
    records: int


def _on_best_clock(
    path: Path, dates: Dates, smooths: bool, by_host: _Spool, by_camera: _Spool
) -> tuple[datetime, _Spool]:
    """The valid lines on the best clock that the run has, and the date when that read zero."""
    lines = 0
    for line in _valid_lines(path, smooths):
        lines += 1
        if line.utc and line.head == 0 and not dates.camera:
            dates = dates._replace(camera=as_date(line.utc, f"a date in {path}") - timedelta(seconds=line.time_s))
        if line.head == 0 and not by_host.count:
            by_camera.add(line.time_s, line)
        if line.host_time_s is None or (line.host_time_uncertainty_s or 0) > _MOST_UNCERTAINTY_S:
            continue
        # Heads come a little out of order, and a better estimate of the offset may set the time back a little.
        if not -_MOST_UNCERTAINTY_S < line.host_time_s - by_host.last_s < _RESOLUTION_S:
            by_host.add(line.host_time_s, line)
    if not lines:
        raise InputError(f"{path} has no valid frame to export")
    if not by_host.count:
        if not dates.camera:
            raise InputError(f"{path} has no host time, so give --date, the UTC date at time_s 0")
        if not by_camera.count:
            raise InputError(f"{path} has no host time, and no valid frame of head 0")
        return dates.camera, by_camera
    if not dates.host and next(iter(by_host))[0] < _LEAST_UNIX_TIME_S:
        raise InputError(f"the host's clock in {path} is not Unix time, so give --host-date, the UTC date at its zero")
    if by_host.count < lines:
        warn(f"{lines - by_host.count} valid frames are left out, whose host time is unknown or out of order")
    return dates.host or datetime.fromtimestamp(0, UTC), by_host


def _median_step_s(path: Path, rows: _Spool) -> float:
    """The median time step, rounded to three digits so that counting the steps takes little memory."""
    counts = Counter(float(f"{step_s:.3g}") for step_s in rows.steps_s())
    if min(counts, default=1) <= 0:
        raise InputError(f"{path}: the clock goes back, so one date cannot serve; split the file there")
    below = accumulate(count for _, count in sorted(counts.items()))
    return next((step_s for step_s, count in zip(sorted(counts), below, strict=True) if 2 * count >= rows.count - 1), 0)


def _segments(path: Path, rows: _Spool) -> list[_Segment]:
    """Split the rows at each gap. The standard needs two records in a segment, so lone records get a warning."""
    longest_s, segments = _GAP_STEPS * _median_step_s(path, rows), list[_Segment]()
    for time_s, *_ in rows:
        if segments and time_s - segments[-1].stop_s <= longest_s:
            segments[-1] = _Segment(segments[-1].start_s, time_s, segments[-1].records + 1)
        else:
            segments.append(_Segment(time_s, time_s, 1))
    if (alone := sum(segment.records == 1 for segment in segments)) == len(segments):
        raise InputError(f"{path} has only one valid frame, and an ephemeris needs two to interpolate between")
    if alone:
        warn(f"{alone} valid frames are left out, since each stands alone between two gaps")
    return segments


def _stamp(origin: datetime, time_s: float) -> str:
    try:
        return f"{in_utc(origin) + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S.%f}"
    except OverflowError as error:
        raise InputError(f"time_s {time_s:g} after the date given is beyond the range of dates") from error


def _segment_lines(rows: Iterable[tuple[float, ...]], date: datetime, metadata: dict[str, str]) -> Iterator[str]:
    yield from ["", "META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP"]
    yield from ["", "DATA_START"]
    previous: list[float] = [0, 0, 0, 1]
    for time_s, *parts in rows:
        # The turn that carries ICRF's axes onto the body's has the very components of our quaternion.
        sign = 1 if sum(a * b for a, b in zip(parts, previous, strict=True)) >= 0 else -1  # for interpolation
        previous = [sign * part for part in parts]
        yield " ".join([_stamp(date, time_s), *(f"{part:.12f}" for part in previous)])
    yield "DATA_STOP"


def ephemeris_lines(
    path: Path, dates: Dates, created: datetime, name: str, identifier: str, smooths: bool = False
) -> Iterator[str]:
    """The body's attitude in the valid frames of a `run` output. Any error is raised before the first line."""
    for text in (name, identifier):
        if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= 200):
            raise InputError(f"{text!r} cannot go in an AEM, which takes one line of printable ASCII")
    with blaming("a temporary file", "write"), TemporaryFile() as by_host, TemporaryFile() as by_camera:
        date, spool = _on_best_clock(path, dates, smooths, _Spool(by_host), _Spool(by_camera))
        segments = _segments(path, spool)
        spans = [(_stamp(date, segment.start_s), _stamp(date, segment.stop_s)) for segment in segments]
        yield from ["CCSDS_AEM_VERS = 1.0", f"CREATION_DATE = {_stamp(created, 0)}", "ORIGINATOR = FLIGHTSW"]
        rows = iter(spool)
        for segment, (start, stop) in zip(segments, spans, strict=True):
            if segment.records == 1:
                next(rows)
                continue
            metadata = {"OBJECT_NAME": name, "OBJECT_ID": identifier, **_FRAMES, "START_TIME": start, "STOP_TIME": stop}
            yield from _segment_lines(islice(rows, segment.records), date, metadata | _QUATERNIONS)
