"""Attitude history as a CCSDS Attitude Ephemeris Message (504.0-B-1), in keyword form."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.optics.aberration import in_utc
from flightsw.optics.rotation import Quaternion
from flightsw.service.storage.appender import warn

_GAP = 5  # usual steps without a valid frame, after which nothing may be interpolated
_MOST_UNCERTAINTY_S = 1.0  # of a host time that is used
_RESOLUTION_S = 2e-6
_LEAST_UNIX_TIME_S = 1e9  # in 2001


class _Line(msgspec.Struct):
    time_s: float
    valid: bool
    quaternion: Quaternion | None
    body_quaternion: Quaternion | None = None
    host_time_s: float | None = None
    host_time_uncertainty_s: float | None = None
    head: int = 0


class Dates(NamedTuple):
    """When each clock read zero."""

    camera: datetime | None
    host: datetime | None  # None: it keeps Unix time


def _valid_lines(path: Path) -> Iterator[_Line]:
    decoder = msgspec.json.Decoder(_Line)
    with blaming(path, "read"), path.open("rb") as file:
        for number, text in enumerate(file, 1):
            try:
                if text.strip() and (line := decoder.decode(text)).valid and line.quaternion:
                    yield line
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                if text.endswith(b"\n"):  # a last line that was cut short is only left out
                    raise InputError(f"{path}, line {number}: not a line from `flightsw run` ({error})") from error


def _timed_lines(path: Path, dates: Dates) -> tuple[datetime, list[_Line]]:
    """The valid lines, with `time_s` on the best clock that the run has, and the date when that read zero."""
    if not (lines := list(_valid_lines(path))):
        raise InputError(f"{path} has no valid frame to export")
    timed: list[_Line] = []
    for line in lines:
        if line.host_time_s is None or (line.host_time_uncertainty_s or 0) > _MOST_UNCERTAINTY_S:
            continue
        # Heads come a little out of order, and a better estimate of the offset may set the time back a little.
        if not (timed and -_MOST_UNCERTAINTY_S < line.host_time_s - timed[-1].time_s < _RESOLUTION_S):
            timed.append(msgspec.structs.replace(line, time_s=line.host_time_s))
    if not timed:
        if not dates.camera:
            raise InputError(f"{path} has no host time, so give --date, the UTC date at time_s 0")
        if not (first_heads := [line for line in lines if line.head == 0]):
            raise InputError(f"{path} has no host time, and no valid frame of head 0")
        return dates.camera, first_heads
    if not dates.host and timed[0].time_s < _LEAST_UNIX_TIME_S:
        raise InputError(f"the host's clock in {path} is not Unix time, so give --host-date, the UTC date at its zero")
    if len(timed) < len(lines):
        warn(f"{len(lines) - len(timed)} valid frames are left out, whose host time is unknown or out of order")
    return dates.host or datetime.fromtimestamp(0, UTC), timed


def _segments(path: Path, lines: list[_Line]) -> list[list[_Line]]:
    """The standard asks that each hold enough records to interpolate, and none may span a gap."""
    steps = [later.time_s - earlier.time_s for earlier, later in pairwise(lines)]
    if min(steps, default=1) <= 0:
        raise InputError(f"{path}: the clock goes back, so one date cannot serve; split the file there")
    segments = [[lines[0]]]
    longest_s = _GAP * sorted(steps)[(len(steps) - 1) // 2] if steps else 0
    for step, line in zip(steps, lines[1:], strict=True):
        if step > longest_s:
            segments.append([])
        segments[-1].append(line)
    if not (kept := [segment for segment in segments if len(segment) > 1]):
        raise InputError(f"{path} has only one valid frame, and an ephemeris needs two to interpolate between")
    if len(kept) < len(segments):
        warn(f"{len(segments) - len(kept)} valid frames are left out, since each stands alone between two gaps")
    return kept


def ephemeris_text(path: Path, dates: Dates, created: datetime, name: str, identifier: str) -> str:
    """The body's attitude in the valid frames of a `run` output."""
    date, timed = _timed_lines(path, dates)

    def stamp(time_s: float, origin: datetime = date) -> str:
        try:
            return f"{in_utc(origin) + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S.%f}"
        except OverflowError as error:
            raise InputError(f"{path}: time_s {time_s:g} after the date given is no date") from error

    for text in (name, identifier):
        if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= 200):
            raise InputError(f"{text!r} cannot go in an AEM, which takes one line of printable ASCII")
    lines = ["CCSDS_AEM_VERS = 1.0", f"CREATION_DATE = {stamp(0, created)}", "ORIGINATOR = FLIGHTSW"]
    for segment in _segments(path, timed):
        metadata = {
            "OBJECT_NAME": name,
            "OBJECT_ID": identifier,
            "REF_FRAME_A": "ICRF",
            "REF_FRAME_B": "SC_BODY_1",
            "ATTITUDE_DIR": "A2B",
            "TIME_SYSTEM": "UTC",
            "START_TIME": stamp(segment[0].time_s),
            "STOP_TIME": stamp(segment[-1].time_s),
            "ATTITUDE_TYPE": "QUATERNION",
            "QUATERNION_TYPE": "LAST",
            "INTERPOLATION_METHOD": "LINEAR",
            "INTERPOLATION_DEGREE": "1",
        }
        lines += [
            "",
            "META_START",
            *(f"{key} = {value}" for key, value in metadata.items()),
            "META_STOP",
            "",
            "DATA_START",
        ]
        previous: list[float] = [0, 0, 0, 1]
        for line in segment:
            # The turn that carries ICRF's axes onto the body's has the very components of our quaternion.
            parts = line.body_quaternion or line.quaternion or ()
            sign = 1 if sum(a * b for a, b in zip(parts, previous, strict=True)) >= 0 else -1  # for interpolation
            previous = [sign * part for part in parts]
            lines.append(" ".join([stamp(line.time_s), *(f"{part:.12f}" for part in previous)]))
        lines.append("DATA_STOP")
    return "\n".join(lines) + "\n"
