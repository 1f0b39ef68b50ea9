"""A gyro's scale, alignment and delay, from the turns that it and the camera both saw between frames.

The camera's rate is taken to be a matrix times the gyro's reading, less a bias that drifts. The matrix is then split
into a rotation and the scale of each of the gyro's axes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.analysis import least_squares
from flightsw.optics import rotations
from flightsw.optics.rotation import Doubles

_MATRIX, _BIAS, _DRIFT, _DELAY = slice(0, 9), slice(9, 12), slice(12, 15), 15
_DELAYS_S = np.linspace(-1, 1, 101)  # the delays that the first guess tries
_LEAST_PAIRS = 30
_LONGEST_GAP = 5  # in median steps, of the frames or of the samples
_DIFFERENCE_STEP = 1e-6


class GyroFit(NamedTuple):
    to_camera: Doubles  # the quaternion from the gyro's axes
    to_camera_covariance: Doubles  # about the camera's axes
    scales: Doubles
    scale_sigmas: Doubles
    delay_s: float
    delay_sigma_s: float
    quiet_axes: list[str]  # the camera's axes about which it was turned the least


def fit_gyro(times_s: Doubles, cameras: Doubles, samples: Doubles) -> GyroFit:
    """`samples` are rows of a time and three rates."""
    sample_s, rows = np.unique(samples[:, 0], return_index=True)
    readings, first = samples[rows, 1:], _usable_pairs(times_s, sample_s)
    begin_s, end_s, seen = (
        times_s[first],
        times_s[first + 1],
        rotations.turns_between(cameras[first], cameras[first + 1]),
    )
    steps_s, means = np.diff(sample_s)[:, None], (readings[1:] + readings[:-1]) / 2
    elapsed = ((sample_s[1:] - sample_s.mean()) / np.ptp(sample_s))[:, None]

    def residuals(terms: Doubles) -> Doubles:
        rates = means @ terms[_MATRIX].reshape(3, 3).T - terms[_BIAS] - terms[_DRIFT] * elapsed
        path = rotations.accumulated(rotations.from_turns(np.vstack([np.zeros(3), rates * steps_s])))
        begins, ends = (rotations.interpolated(sample_s, path, one + terms[_DELAY]) for one in (begin_s, end_s))
        return seen - rotations.turns_between(begins, ends)

    start = _first_guess(begin_s, end_s, seen, sample_s, np.vstack([np.zeros(3), (means * steps_s).cumsum(axis=0)]))
    size = np.linalg.norm(start[_MATRIX].reshape(3, 3), 2)
    fit = least_squares.fit(residuals, start, np.array([size] * 9 + [0.1] * 3 + [0.01] * 3 + [1.0]))
    matrix, covariance = fit.parameters[_MATRIX], fit.covariance[_MATRIX, _MATRIX]
    to_camera, scales = _split(matrix)
    nudged = [_split(matrix + _DIFFERENCE_STEP * size * step) for step in np.eye(9)]
    jacobian = np.array(
        [
            [*rotations.applied(to_camera, rotations.turns_between(to_camera, turned)), *(scaled - scales)]
            for turned, scaled in nudged
        ]
    )
    spread = jacobian.T @ covariance @ jacobian / (_DIFFERENCE_STEP * size) ** 2
    delay_s, delay_sigma_s = float(fit.parameters[_DELAY]), float(fit.sigmas[_DELAY])
    return GyroFit(
        to_camera, spread[:3, :3], scales, np.sqrt(spread.diagonal()[3:]), delay_s, delay_sigma_s, _quiet_axes(seen)
    )


def _usable_pairs(times_s: Doubles, sample_s: Doubles) -> NDArray[np.intp]:
    """The first of each two frames in a row that the gyro's samples cover with no gap, whatever the delay."""
    first = np.empty(0, np.intp)
    if len(sample_s) > 1:
        steps_s, reach_s = np.diff(sample_s), _DELAYS_S[-1]
        gaps = np.concatenate([[0], (steps_s > _LONGEST_GAP * np.median(steps_s)).cumsum()])
        begin_s, end_s = times_s[:-1] - reach_s, times_s[1:] + reach_s
        is_covered = (begin_s > sample_s[0]) & (end_s < sample_s[-1])
        is_covered &= np.interp(begin_s, sample_s, gaps) == np.interp(end_s, sample_s, gaps)
        first = np.flatnonzero(is_covered & (np.diff(times_s) < _LONGEST_GAP * np.median(np.diff(times_s))))
    if len(first) < _LEAST_PAIRS:
        raise InputError(f"the gyro's samples cover only {len(first)} pairs of valid frames; record for two minutes")
    return first


def _quiet_axes(turns: Doubles) -> list[str]:
    """The axes with the least excitation: the spread of the turns about each, apart from what the other two explain."""
    own = 1 / np.sqrt(np.linalg.inv(np.cov(turns.T) + 1e-20 * np.eye(3)).diagonal())
    return [axis for axis, spread in zip("xyz", own, strict=True) if spread < 10 * own.min()]


def _first_guess(begin_s: Doubles, end_s: Doubles, seen: Doubles, sample_s: Doubles, sums: Doubles) -> Doubles:
    """Small turns add like vectors, so for each delay the rest is a linear fit. `sums` are the readings' integrals."""
    best, least = np.zeros(_DELAY + 1), math.inf
    for delay_s in _DELAYS_S:
        felt = [
            np.interp(end_s + delay_s, sample_s, one) - np.interp(begin_s + delay_s, sample_s, one) for one in sums.T
        ]
        design = np.column_stack([*felt, begin_s - end_s])
        terms = np.linalg.lstsq(design, seen, rcond=None)[0]
        if (misfit := np.square(design @ terms - seen).sum()) < least:
            best, least = np.concatenate([terms[:3].T.ravel(), terms[3], np.zeros(3), [delay_s]]), misfit
    return best


def _split(matrix: Doubles) -> tuple[Doubles, Doubles]:
    """The rotation, and each axis's reading over its true rate. Left-handed axes count as one axis reversed."""
    square, signs = matrix.reshape(3, 3), np.ones(3)
    if np.linalg.det(square) < 0:
        signs[square.diagonal().argmin()] = -1
    left, _, right = np.linalg.svd(square * signs)
    turn = left @ right
    return rotations.best_rotation(np.eye(3), turn.T), (np.linalg.pinv(square) @ turn).diagonal()
