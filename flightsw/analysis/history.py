"""One head's reports, as arrays. A million lines take about 150 MB."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.executive.report import Report
from flightsw.optics.observer import in_utc
from flightsw.optics.rotation import Doubles, Quaternion, Triple

_MOST_EVENTS = 20_000
_UNKNOWN = (math.nan,) * 3


class LineEvent(msgspec.Struct, gc=False):
    kind: str
    cause: str
    severity: str | None = None
    number: int = 0


class RunLine(msgspec.Struct, gc=False):
    """What the ground's tools use of a line from `flightsw run`, of any release."""

    time_s: float
    valid: bool
    quaternion: Quaternion | None
    mode: str = "TRACK"
    reason: str | None = None
    head: int = 0
    body_quaternion: Quaternion | None = None
    frame_quaternion: Quaternion | None = None
    sigma_arcsec: Triple = _UNKNOWN
    frame_sigma_arcsec: Triple | None = None
    protection_arcsec: Triple = _UNKNOWN
    host_time_s: float | None = None
    host_time_uncertainty_s: float | None = None
    utc: str | None = None
    altitude_deg: float | None = None
    azimuth_deg: float | None = None
    events: tuple[LineEvent, ...] = ()


def read_lines(path: Path) -> Iterator[RunLine]:
    decoder = msgspec.json.Decoder(RunLine)
    with blaming(path, "read"), path.open("rb") as file:
        for number, text in enumerate(file, 1):
            try:
                if text.strip():
                    yield decoder.decode(text.removeprefix(b"\xef\xbb\xbf"))
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                if text.endswith(b"\n"):  # a last line that was cut short is only left out
                    raise InputError(f"{path}, line {number}: not a line from `flightsw run` ({error})") from error


@dataclass
class Attitudes:
    quaternions: Doubles
    sigmas_arcsec: NDArray[np.float32]


@dataclass
class History:
    """Where the camera's clock went back, later times are moved on so that they still rise."""

    # One of each of these for every report:
    all_times_s: Doubles
    modes: NDArray[np.uint8]  # places in `names`
    outcomes: NDArray[np.uint8]  # places in `names`, of "valid" or the reason
    names: list[str]
    # and of these for every valid one:
    times_s: Doubles
    filtered: Attitudes
    single: Attitudes | None  # an earlier release's lines lack them
    protections_arcsec: NDArray[np.float32]
    pointings_deg: Doubles  # altitude and azimuth, for those that have them

    events: list[tuple[float, LineEvent]]
    unix_at_zero_s: float | None
    clock_restarts: int


def history_of(lines: Iterable[RunLine | Report], head: int, origin: Path) -> History:
    all_times_s, times_s, filtered, single, pointings = (array("d") for _ in range(5))
    sigmas, single_sigmas, protections, codes = array("f"), array("f"), array("f"), array("B")
    names, events = dict[str, int](), list[tuple[float, LineEvent]]()
    unix_at_zero_s, offset_s, restarts = None, 0.0, 0
    for line in lines:
        if line.head != head:
            continue
        time_s, is_valid = line.time_s + offset_s, bool(line.valid and line.quaternion)
        if is_valid and times_s and time_s <= times_s[-1]:
            offset_s, restarts = offset_s + times_s[-1] + 1 - time_s, restarts + 1
            time_s = line.time_s + offset_s
        all_times_s.append(time_s)
        for name in (line.mode, "valid" if is_valid else line.reason or "not valid"):
            codes.append(min(names.setdefault(name, len(names)), 255))
        if line.events and len(events) < _MOST_EVENTS:
            events += [(time_s, LineEvent(one.kind, one.cause, one.severity, one.number)) for one in line.events]
        if not (is_valid and line.quaternion):
            continue
        times_s.append(time_s)
        filtered.extend(line.quaternion)
        sigmas.extend(line.sigma_arcsec)
        protections.extend(line.protection_arcsec)
        if line.frame_quaternion:
            single.extend(line.frame_quaternion)
            single_sigmas.extend(line.frame_sigma_arcsec or _UNKNOWN)
        if line.altitude_deg is not None and line.azimuth_deg is not None:
            pointings.extend((line.altitude_deg, line.azimuth_deg))
        if unix_at_zero_s is None and line.utc:
            unix_at_zero_s = _unix_time_s(line.utc, origin) - time_s
    if not all_times_s:
        raise InputError(f"{origin} has no report of head {head}")
    has_single = len(single) == len(filtered)
    return History(
        all_times_s=np.asarray(all_times_s),
        modes=np.asarray(codes)[0::2],
        outcomes=np.asarray(codes)[1::2],
        names=[str(name) for name in names],
        times_s=np.asarray(times_s),
        filtered=_attitudes(filtered, sigmas),
        single=_attitudes(single, single_sigmas) if has_single else None,
        protections_arcsec=np.asarray(protections).reshape(-1, 3),
        pointings_deg=np.asarray(pointings).reshape(-1, 2),
        events=events,
        unix_at_zero_s=unix_at_zero_s,
        clock_restarts=restarts,
    )


def _attitudes(quaternions: "array[float]", sigmas: "array[float]") -> Attitudes:
    return Attitudes(np.asarray(quaternions).reshape(-1, 4), np.asarray(sigmas).reshape(-1, 3))


def _unix_time_s(text: str, origin: Path) -> float:
    try:
        return in_utc(datetime.fromisoformat(text)).timestamp()
    except ValueError as error:
        raise InputError(f"{origin} has an unreadable date, {text[:40]!r}") from error
