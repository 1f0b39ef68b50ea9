"""What a run's attitudes are measured against: the Earth's rotation, a reference file, or a smooth curve through them.

Each truth has a constant fitted to the run, so no report can show a bias.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flightsw.analysis import reference
from flightsw.analysis.history import History
from flightsw.analysis.least_squares import robust_sigma
from flightsw.optics import rotations
from flightsw.optics.observer import EARTH_RATE_RAD_S, pole_and_origin
from flightsw.optics.rotation import ARCSEC, Doubles
from flightsw.version import RELEASE_YEAR
from flightsw_ext.attitude.estimate import rotated

_YEAR_S = 365.25 * 86_400
_YEARS = range(1990, 2061, 2)  # For a run with no date, the poles of these years are tried.
_SAMPLE = 4000  # frames, which are enough for a choice that need not be exact
_FIXED = 0.3  # The camera counts as fixed if the pole moves in it by less than this share of the sky's turn.
_MOVE_SIGMAS, _LEAST_MOVE_RAD = 10, 30 * ARCSEC
_SETTLING_FRAMES = 5  # This many frames on each side of a move must confirm it.
_LEAST_STRETCH = 3  # frames
# The clock is blamed if the error about the pole is this many times the error about the other axes.
_CLOCK_DOMINANCE = 4
_LEAST_CLOCK_ERROR_S = 2.0  # anything less may be the mount's creep
_CURVE_FRAMES = (256, 128, 64, 32, 16, 8)  # that one cubic may span
_NOISE_MARGIN = 1.15  # A longer cubic is preferred if its scatter is within this factor of the least.
_CHUNK = 1 << 16  # frames that are worked on at once


@dataclass
class Truth:
    kind: str  # earth, reference or smooth
    description: str
    quaternions: Doubles  # of the camera, for each valid frame; NaN where there is none
    moves: list[tuple[float, float]] = field(default_factory=list)  # of the tripod: the time, and the size in arcsec
    clock_error_s: float = 0.0  # its rms, if the stars had to set the clock
    is_blind_about_pole: bool = False  # The stars set the clock frame by frame, which hides all error about the pole.

    def errors_arcsec(self, quaternions: Doubles) -> NDArray[np.float32]:
        return in_chunks(
            lambda rows: rotations.turns_between(self.quaternions[rows], quaternions[rows]) / ARCSEC,
            len(quaternions),
            3,
        )


def in_chunks(compute: Callable[[slice], Doubles], count: int, columns: int) -> NDArray[np.float32]:
    """Compute an array a chunk of rows at a time, so that no temporary array is as long as the run."""
    result = np.empty((count, columns), np.float32)
    for rows in _chunks(0, count):
        result[rows] = compute(rows)
    return result


def choose_truth(history: History, wanted: str, reference_path: Path | None) -> Truth:
    """`wanted` is auto, earth or smooth."""
    times_s, seen = history.times_s, (history.single or history.filtered).quaternions
    if reference_path:
        found = reference.compare(reference_path, times_s, seen, history.unix_at_zero_s)
        quaternions = np.full(seen.shape, np.nan)
        quaternions[found.is_covered] = found.truth
        fitted = "The mounting and the reference's own frame were" if found.has_own_frame else "The mounting was"
        return Truth("reference", f"the attitudes in {reference_path.name}. {fitted} fitted.", quaternions)
    pole = _pole(history, seen)
    if wanted == "earth" or (wanted == "auto" and _is_fixed(seen, pole)):
        return _earth(times_s, seen, pole)
    described = "a smooth curve through the frames' own attitudes. It shows noise, but no slow error."
    return Truth("smooth", described, _smooth_curve(times_s, seen))


def _chunks(first: int, stop: int, size: int = _CHUNK) -> Iterator[slice]:
    """Split a range into slices. A short last slice is joined to the one before it."""
    edges = [*range(first, max(stop - size // 2, first + 1), size), stop]
    return (slice(low, high) for low, high in pairwise(edges))


def _sample(values: Doubles) -> Doubles:
    return values[:: len(values) // _SAMPLE + 1]


def _pole(history: History, seen: Doubles) -> Doubles:
    """The Earth's axis in ICRS, which moves by 20" a year. With no date it is today's, unless that fits badly."""

    def pole_at(unix_time_s: float) -> Doubles:
        return np.array(rotated(pole_and_origin(unix_time_s), (0, 0, 1)))

    def drift_rad(pole: Doubles) -> float:
        return _drift(_sample(seen), pole)[0]

    if history.unix_at_zero_s is not None:
        return pole_at(history.unix_at_zero_s + history.times_s[0])
    present = pole_at((RELEASE_YEAR - 1970) * _YEAR_S)
    best = min((pole_at((year - 1970) * _YEAR_S) for year in _YEARS), key=drift_rad)
    return best if 2 * drift_rad(best) < drift_rad(present) else present


def _drift(seen: Doubles, pole: Doubles) -> tuple[float, float]:
    """How far the pole usually moves in the camera in a fifth of the run, and how far the sky turns."""
    lag, poles = max(len(seen) // 5, 1), rotations.applied(rotations.inverses(seen), pole)
    turns = rotations.turns_between(seen[:-lag], seen[lag:])
    moved_rad, turned_rad = (np.median(np.linalg.norm(one, axis=1)) for one in (poles[lag:] - poles[:-lag], turns))
    return float(moved_rad), float(turned_rad)


def _is_fixed(seen: Doubles, pole: Doubles) -> bool:
    moved_rad, turned_rad = _drift(_sample(seen), pole)
    return moved_rad < _FIXED * turned_rad


def _earth(times_s: Doubles, seen: Doubles, pole: Doubles) -> Truth:
    truth = Truth("earth", "the Earth's rotation, since the camera was fixed.", np.full(seen.shape, np.nan))
    poles = in_chunks(lambda rows: rotations.applied(rotations.inverses(seen[rows]), pole), len(seen), 3)
    moves = _moves(poles)
    for row, size_rad in moves:
        if truth.moves and times_s[row - min(_SETTLING_FRAMES, row)] <= truth.moves[-1][0]:
            size_rad += truth.moves.pop()[1] * ARCSEC  # it is one move, over several frames
        truth.moves.append((float(times_s[row]), size_rad / ARCSEC))
    stretches = [slice(*edges) for edges in pairwise([0, *(row for row, _ in moves), len(seen)])]
    stretches = [rows for rows in stretches if rows.stop - rows.start >= _LEAST_STRETCH]
    angles_rad = EARTH_RATE_RAD_S * (times_s - times_s[0])
    for rows in stretches:
        _fit_fixed_camera(truth.quaternions, rows, angles_rad, seen, pole)
    about_pole, across = _split_about_pole(truth, seen, poles)
    clock_error_s = _rms(about_pole) / EARTH_RATE_RAD_S
    if clock_error_s < _LEAST_CLOCK_ERROR_S or _rms(about_pole) < _CLOCK_DOMINANCE * _rms(across):
        return truth
    truth.clock_error_s, corrections_rad = clock_error_s, np.zeros(len(seen))
    for rows in stretches:
        corrections_rad[rows] = _piecewise_cubic(times_s[rows], np.unwrap(about_pole[rows])[:, None])[:, 0]
    uncorrected_rad = (about_pole - corrections_rad + math.pi) % math.tau - math.pi
    truth.is_blind_about_pole = _rms(uncorrected_rad) > _CLOCK_DOMINANCE * _rms(across)
    angles_rad = angles_rad + (about_pole if truth.is_blind_about_pole else corrections_rad)
    for rows in stretches:
        _fit_fixed_camera(truth.quaternions, rows, angles_rad, seen, pole)
    truth.description += (
        " The frames' times disagree with that rotation, so the angle about the pole is from the stars."
    )
    return truth


def _fit_fixed_camera(truth: Doubles, stretch: slice, angles_rad: Doubles, seen: Doubles, pole: Doubles) -> None:
    """`angles_rad` are those of the Earth about its pole."""
    unturned = rotations.from_turns(-np.outer(_sample(angles_rad[stretch]), pole))
    still = rotations.mean_of(rotations.products(unturned, _sample(seen[stretch])))
    for rows in _chunks(stretch.start, stretch.stop):
        truth[rows] = rotations.products(rotations.from_turns(np.outer(angles_rad[rows], pole)), still)


def _split_about_pole(truth: Truth, seen: Doubles, poles: NDArray[np.float32]) -> tuple[Doubles, Doubles]:
    """Each frame's error about the pole, and the size of the rest."""
    errors_rad = truth.errors_arcsec(seen) * np.float32(ARCSEC)
    about_pole = (errors_rad * poles).sum(axis=1)
    return about_pole.astype(float), np.linalg.norm(errors_rad - about_pole[:, None] * poles, axis=1).astype(float)


def _rms(values: Doubles) -> float:
    known = values[np.isfinite(values)]
    return math.sqrt(np.mean(known * known)) if len(known) else 0.0


def _moves(poles: NDArray[np.float32]) -> list[tuple[int, float]]:
    """The first frame after each lasting step of the pole in the camera, and the step's size."""
    steps = np.diff(poles, axis=0)
    sample = steps[:: len(steps) // _SAMPLE + 1].astype(float)
    usual = sample[np.linalg.norm(sample, axis=1) <= np.percentile(np.linalg.norm(sample, axis=1), 80)]
    axes = np.linalg.eigh(usual.T @ usual)[1].astype(np.float32)  # since the noise in roll is the larger
    limits = np.maximum(_MOVE_SIGMAS * robust_sigma(sample @ axes), _LEAST_MOVE_RAD)
    moves = []
    for row in np.flatnonzero((abs(steps @ axes) > limits).any(axis=1))[:_SAMPLE].tolist():
        before, after = poles[max(row + 1 - _SETTLING_FRAMES, 0) : row + 1], poles[row + 1 : row + 1 + _SETTLING_FRAMES]
        if (abs((np.median(after, axis=0) - np.median(before, axis=0)) @ axes) > limits).any():
            moves.append((row + 1, float(np.linalg.norm(steps[row]))))
    return moves


def _smooth_curve(times_s: Doubles, seen: Doubles) -> Doubles:
    curve = np.empty(seen.shape)
    for rows in _chunks(0, len(seen), 16 * _CURVE_FRAMES[0]):
        signs = np.cumprod(np.r_[1, np.where((seen[rows][1:] * seen[rows][:-1]).sum(axis=1) < 0, -1, 1)])
        fitted = _piecewise_cubic(times_s[rows], seen[rows] * signs[:, None])
        curve[rows] = fitted / np.linalg.norm(fitted, axis=1, keepdims=True)
    return curve


def _piecewise_cubic(times_s: Doubles, values: Doubles) -> Doubles:
    """Fit cubics that are as long as the motion allows. The residuals are scaled up for the fitted terms."""
    fitted = np.empty(values.shape)
    for rows in _chunks(0, len(values), _CURVE_FRAMES[0]):
        trials = [_residuals_of_cubics(times_s[rows], values[rows], frames) for frames in _CURVE_FRAMES]
        scatters = [float(np.square(one).mean()) for one in trials]
        best = next(
            one for one, scatter in zip(trials, scatters, strict=True) if scatter <= _NOISE_MARGIN**2 * min(scatters)
        )
        fitted[rows] = values[rows] - best
    return fitted


def _residuals_of_cubics(times_s: Doubles, values: Doubles, frames: int) -> Doubles:
    frames = min(frames, len(values))
    firsts = np.minimum(np.arange(0, len(values), frames), len(values) - frames)  # the last overlaps the one before
    rows, terms = firsts[:, None] + np.arange(frames), min(4, frames - 1)
    times = times_s[rows] - times_s[rows].mean(axis=1, keepdims=True)
    basis = np.linalg.qr((times / abs(times).max(axis=1, keepdims=True))[:, :, None] ** np.arange(terms))[0]
    residuals = np.empty(values.shape)
    residuals[rows] = values[rows] - basis @ (basis.transpose(0, 2, 1) @ values[rows])
    widened: Doubles = residuals * math.sqrt(frames / (frames - terms))
    return widened
