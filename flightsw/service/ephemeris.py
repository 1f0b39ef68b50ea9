"""Attitude history as a CCSDS Attitude Ephemeris Message (504.0-B-1), in keyword form."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.optics.aberration import in_utc
from flightsw.optics.rotation import Quaternion

_GAP = 5  # usual steps without a valid frame, after which nothing may be interpolated


class _Line(msgspec.Struct):
    time_s: float
    valid: bool
    quaternion: Quaternion | None
    body_quaternion: Quaternion | None = None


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


def _segments(path: Path) -> list[list[_Line]]:
    lines = list(_valid_lines(path))
    if not lines:
        raise InputError(f"{path} has no valid frame to export")
    steps = [later.time_s - earlier.time_s for earlier, later in pairwise(lines)]
    if min(steps, default=1) <= 0:
        raise InputError(f"{path}: the camera's clock goes back, so one date cannot serve; split the file there")
    segments = [[lines[0]]]
    longest_s = _GAP * sorted(steps)[len(steps) // 2] if steps else 0
    for step, line in zip(steps, lines[1:], strict=True):
        if step > longest_s:
            segments.append([])
        segments[-1].append(line)
    return segments


def ephemeris_text(path: Path, date: datetime, created: datetime, name: str, identifier: str) -> str:
    """The body's attitude in the valid frames of a `run` output; `date` is that at time 0."""

    def stamp(time_s: float, origin: datetime = date) -> str:
        try:
            return f"{in_utc(origin) + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S.%f}"
        except OverflowError as error:
            raise InputError(f"{path}: time_s {time_s:g} after the date given is no date") from error

    for text in (name, identifier):
        if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= 200):
            raise InputError(f"{text!r} cannot go in an AEM, which takes one line of printable ASCII")
    lines = ["CCSDS_AEM_VERS = 1.0", f"CREATION_DATE = {stamp(0, created)}", "ORIGINATOR = FLIGHTSW"]
    for segment in _segments(path):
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
