"""The simulated trials behind a datasheet. Every frame is a rendered image, given to the flight software."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from flightsw import Report, Tracker, solve_image
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.scenario import Motion, Scenario
from hil.sky.raw_frames import raw_frame
from hil.sky.simulator import Simulator
from hil.sky.truth import random_attitude

WRONG_ARCSEC = 1800
PATIENCE_FRAMES, HELD_FRAMES = 10, 15
LEAST_SHARE = 0.9  # of frames that must be valid, for a limit to be met
_DITHERS, _REPEATS, _DITHER_PX = 3, 3, 2.0
_AT_REST = Motion(rate_deg_s=(0.0, 0.0, 0.0))


class Errors(NamedTuple):
    """Each is one sigma about the camera's x, y and z, in arcseconds."""

    temporal: Doubles
    pixel: Doubles
    field: Doubles
    bias: Doubles  # the mean error, and not a sigma
    bias_sigma: Doubles
    fields: int


class Acquisition(NamedTuple):
    frames: int | None  # up to the first that was valid; None if there was none
    is_wrong: bool
    stars: int


def _error_arcsec(sky: Simulator, time_s: float, quaternion: Sequence[float]) -> Doubles:
    return np.divide(rotation.turn_between(sky.truth.attitude(time_s), quaternion), ARCSEC)


def _pointings(sky: Simulator, count: int) -> Iterator[None]:
    rng = np.random.default_rng(sky.truth.scenario.seed)
    for _ in range(count):
        sky.truth.start = random_attitude(rng)
        yield


def measure_errors(scenario: Scenario, fields: int) -> Errors | None:
    """By nested analysis of variance: frames within a pointing, pointings a pixel or two apart, and fields."""
    sky, rng, rows = Simulator(replace(scenario, motion=_AT_REST)), np.random.default_rng(scenario.seed), []
    camera = sky.truth.nominal
    for _ in _pointings(sky, fields):
        errors = []
        for _ in range(_DITHERS):
            sky.truth.start = rotation.turned(sky.truth.start, rng.normal(0, _DITHER_PX / camera.focal_length_px, 3))
            found = [solve_image(raw_frame(sky, 0), camera).quaternion for _ in range(_REPEATS)]
            errors += [_error_arcsec(sky, 0, one.tolist()) for one in found if one is not None]
        if len(errors) == _DITHERS * _REPEATS:
            rows.append(np.reshape(errors, (_DITHERS, _REPEATS, 3)))
    if len(rows) < 2:
        return None
    table = np.array(rows)
    within = table.var(axis=2, ddof=1).mean(axis=(0, 1))
    dithered = table.mean(axis=2).var(axis=1, ddof=1).mean(axis=0)
    between = table.mean(axis=(1, 2)).var(axis=0, ddof=1)
    pixel, field = np.sqrt(np.maximum([dithered - within / _REPEATS, between - dithered / _DITHERS], 0))
    return Errors(np.sqrt(within), pixel, field, table.mean(axis=(0, 1, 2)), np.sqrt(between / len(rows)), len(rows))


def _fly(sky: Simulator, tracker: Tracker, frames: int) -> Iterator[tuple[Report, bool]]:
    """From lost. Each report comes with whether it is valid and wrong."""
    tracker.reset()
    for time_s in (np.arange(frames) / sky.truth.scenario.rate_hz).tolist():
        report = tracker.step_image(time_s, raw_frame(sky, time_s))
        error = _error_arcsec(sky, time_s, report.quaternion) if report.valid and report.quaternion else np.zeros(3)
        yield report, math.hypot(*error) > WRONG_ARCSEC


def acquire(scenario: Scenario, trials: int) -> list[Acquisition]:
    sky, outcomes = Simulator(scenario), []
    tracker = Tracker(sky.truth.nominal)
    for _ in _pointings(sky, trials):
        flight = enumerate(_fly(sky, tracker, PATIENCE_FRAMES), 1)
        fixes = (Acquisition(frames, is_wrong, report.stars) for frames, (report, is_wrong) in flight if report.valid)
        outcomes.append(next(fixes, Acquisition(None, False, 0)))
    return outcomes


def _holds(scenario: Scenario, runs: int) -> bool:
    sky, valid = Simulator(scenario), 0
    for _ in _pointings(sky, runs):
        flight = list(_fly(sky, Tracker(sky.truth.nominal), PATIENCE_FRAMES + HELD_FRAMES))
        if any(is_wrong for _, is_wrong in flight):
            return False
        valid += sum(report.valid for report, _ in flight[PATIENCE_FRAMES:])
    return valid >= LEAST_SHARE * runs * HELD_FRAMES


def highest(levels: Sequence[float], scenario_at: Callable[[float], Scenario], runs: int) -> float | None:
    """The highest of these rising levels at which the tracker starts and holds, by bisection."""
    low, high = -1, len(levels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _holds(scenario_at(levels[middle]), runs) else (low, middle)
    return levels[low] if low >= 0 else None
