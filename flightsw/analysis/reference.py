"""Setting the camera's attitudes beside those of a turntable or another sensor.

The camera is taken to be `base * reference * mounting`. The base is the identity for a reference that is to ICRS, and
is fitted for one, such as a turntable's, that has a frame of its own.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.analysis import least_squares
from flightsw.imaging.timed_tables import read_attitudes
from flightsw.optics import rotation, rotations
from flightsw.optics.rotation import Doubles

LEAST_FRAMES = 4
_LONGEST_GAP = 3  # The reference is not interpolated across a gap of more than this many median steps.
_MOST_FITTED = 5000  # frames
_PRIOR_RAD = 0.5
_CLEARLY_BETTER = 2  # A fitted base is used only if it cuts the scatter by this factor.


class Comparison(NamedTuple):
    is_covered: NDArray[np.bool_]  # for each frame: the reference has an attitude then
    truth: Doubles  # of the camera, in those frames
    mounting: Doubles  # camera to the reference's body
    mounting_covariance: Doubles  # about the camera's axes
    has_own_frame: bool


def compare(path: Path, times_s: Doubles, cameras: Doubles, unix_at_zero_s: float | None) -> Comparison:
    is_covered, references = _references_at(path, times_s, unix_at_zero_s)
    step = len(references) // _MOST_FITTED + 1
    given, seen = references[::step], cameras[is_covered][::step]
    mounting = rotations.mean_of(rotations.products(rotations.inverses(given), seen))
    plain = _refined(np.array(rotation.IDENTITY), mounting, given, seen, fits_base=False)
    own = _refined(*_hand_eye(given, seen), given, seen, fits_base=True)
    has_own_frame = bool(_CLEARLY_BETTER * np.linalg.norm(own[2].scatter) < np.linalg.norm(plain[2].scatter))
    base, mounting, fit = own if has_own_frame else plain
    truth = rotations.products(rotations.products(base, references), mounting)
    return Comparison(is_covered, truth, mounting, fit.covariance[:3, :3], has_own_frame)


def _references_at(path: Path, times_s: Doubles, unix_at_zero_s: float | None) -> tuple[NDArray[np.bool_], Doubles]:
    times, quaternions = read_attitudes(path)
    if times.is_utc and unix_at_zero_s is None and times_s[0] < times.seconds[0] / 2:
        raise InputError(f"{path} has dates, but the run has none; run it with --start-date")
    zero_s = (unix_at_zero_s or 0) if times.is_utc else 0
    known_s, rows = np.unique(times.seconds - zero_s, return_index=True)
    is_covered = np.zeros(len(times_s), bool)
    if len(known_s) > 1:
        steps_s = np.diff(known_s)
        gaps_s = steps_s[np.clip(np.searchsorted(known_s, times_s) - 1, 0, len(steps_s) - 1)]
        is_inside = (times_s > known_s[0] - 1e-6) & (times_s < known_s[-1] + 1e-6)
        is_covered = is_inside & (gaps_s <= _LONGEST_GAP * np.median(steps_s))
    if is_covered.sum() < LEAST_FRAMES:
        raise InputError(f"the times in {path} cover fewer than {LEAST_FRAMES} valid frames; both must be on one clock")
    return is_covered, rotations.interpolated(known_s, quaternions[rows], times_s[is_covered])


def _hand_eye(given: Doubles, seen: Doubles) -> tuple[Doubles, Doubles]:
    """Each turn has one axis in the reference's body and another in the camera, and the mounting relates the two."""
    lag = max(len(given) // 20, 1)
    in_body, in_camera = (rotations.turns_between(one[:-lag], one[lag:]) for one in (given, seen))
    mounting = rotations.best_rotation(in_camera, in_body)
    base = rotations.mean_of(rotations.products(seen, rotations.inverses(rotations.products(given, mounting))))
    return base, mounting


def _refined(
    base: Doubles, mounting: Doubles, given: Doubles, seen: Doubles, fits_base: bool
) -> tuple[Doubles, Doubles, least_squares.Fit]:
    def turned(turns: Doubles) -> tuple[Doubles, Doubles]:
        new_base = rotations.products(base, rotations.from_turns(turns[3:])) if fits_base else base
        return new_base, rotations.products(mounting, rotations.from_turns(turns[:3]))

    def residuals(turns: Doubles) -> Doubles:
        new_base, new_mounting = turned(turns)
        return rotations.turns_between(rotations.products(rotations.products(new_base, given), new_mounting), seen)

    count = 6 if fits_base else 3
    fit = least_squares.fit(residuals, np.zeros(count), np.full(count, _PRIOR_RAD))
    return *turned(fit.parameters), fit
