"""Tables with a time in each row: a night's spots, a gyro's samples, and reference attitudes."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_tables.delimited import SIZE_LIMIT_BYTES
from firmware_tables.errors import InputError
from firmware_tables.files import kind_of, read_text
from flightsw.imaging.star_table import StarTable, position_form, read_star_table
from flightsw.imaging.text_table import TextTable, plain_name, text_table
from flightsw.imaging.time_column import Times, read_times, time_name
from flightsw.optics.rotation import Doubles

_RATES = ("{}", "rate{}", "gyro{}", "w{}", "g{}", "omega{}", "{}rate", "{}gyro")
_PARTS = ("q{}", "{}", "quaternion{}", "quat{}", "body{}")
_RATE_UNIT = re.compile(r"(rads|radps|degs|dps)$")
_DEGREES = re.compile(r"deg|dps|\N{DEGREE SIGN}", re.IGNORECASE)
_PEEKED_BYTES = 20_000


class Series(NamedTuple):
    """In order of time."""

    times: Times
    values: Doubles


class SpotFrames(NamedTuple):
    times: Times
    frames: list[Doubles]


def has_timed_spots(path: Path) -> bool:
    """Whether a line near its top names the columns x, y and a time."""
    if kind_of(path) != "file":  # peeking would eat the start of a pipe
        return False
    try:
        with path.open("rb") as file:
            start = file.read(_PEEKED_BYTES).replace(b"\0", b"").decode("ascii", errors="ignore")
    except OSError:
        return False
    for line in start.splitlines():
        for names in (re.split(r"[,;|\t]", line), line.split()):
            if position_form(names) and time_name(names):
                return True
    return False


def read_spot_frames(path: Path) -> SpotFrames:
    if not (table := read_star_table(path)):
        raise InputError(f"{path} is not a table with one spot a row")
    return spot_frames(table, path)


def spot_frames(table: StarTable, path: Path) -> SpotFrames:
    """Rows of one time are one frame. A row with a time and no position is a frame with no spots."""
    if not table.text:
        raise InputError(f"{path} has no column of times")
    times, spots = _in_order(read_times(table.text), table.spots)
    seconds, firsts = np.unique(times.seconds, return_index=True)
    frames = [frame[np.isfinite(frame[:, :2]).all(axis=1)] for frame in np.split(spots, firsts[1:])]
    return SpotFrames(times._replace(seconds=seconds), frames)


def read_gyro_samples(path: Path) -> Series:
    """Radians a second, unless the columns' names say degrees."""
    table, places = _table_with(path, _RATES, "xyz", "time_s, x, y and z")
    assert table.header
    units = [np.pi / 180 if _DEGREES.search(table.header[place]) else 1.0 for place in places]
    return _in_order(read_times(table), _finite(table, places) * units)


def read_attitudes(path: Path) -> Series:
    table, places = _table_with(path, _PARTS, "xyzw", "time_s, qx, qy, qz and qw")
    quaternions = _finite(table, places)
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    if (is_odd := abs(lengths - 1) > 0.01).any():
        raise InputError(f"{path}, line {table.rows[int(is_odd.argmax())][0]}: the quaternion is not of unit length")
    return _in_order(read_times(table), quaternions / lengths)


def _table_with(path: Path, forms: Sequence[str], axes: str, wanted: str) -> tuple[TextTable, list[int]]:
    def places_in(header: Sequence[str]) -> list[int] | None:
        names = [_RATE_UNIT.sub("", plain_name(name)) for name in header]
        form = next((form for form in forms if all(form.format(axis) in names for axis in axes)), None)
        return [names.index(form.format(axis)) for axis in axes] if form else None

    table = text_table(read_text(path, SIZE_LIMIT_BYTES), path, places_in)
    if not (places := places_in(table.header or ())):
        raise InputError(f"{path}: name its columns {wanted}")
    return table, places


def _finite(table: TextTable, places: list[int]) -> Doubles:
    values = np.column_stack([table.numbers(place) for place in places])
    if (is_lacking := ~np.isfinite(values).all(axis=1)).any():
        raise InputError(f"{table.path}, line {table.rows[int(is_lacking.argmax())][0]}: a value is missing")
    return values


def _in_order(times: Times, values: Doubles) -> Series:
    order = times.seconds.argsort(kind="stable")
    return Series(times._replace(seconds=times.seconds[order]), values[order])
