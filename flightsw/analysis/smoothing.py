"""The best attitude after the event: the bank of motion models is run forward and backward over the frames' own fits.

Each pass has the frame itself in it, so when their information is added, the frame's own is taken out once.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec
import numpy as np

from flightsw.analysis.history import RunLine
from flightsw.executive.estimation.motion import configure_bank
from flightsw.executive.settings import Settings
from flightsw.optics import rotations
from flightsw.optics.rotation import ARCSEC, NO_TURN, Doubles
from flightsw.solving.ladder import UNKNOWN_RATE_RAD_S
from flightsw_ext.attitude.estimate import Covariance, Estimate
from flightsw_ext.attitude.motion_bank import MotionBank

_BATCH, _OVERLAP = 4000, 500  # frames; the overlap is longer than any model's memory
_LONGEST_GAP_S = 600.0  # The bank of filters starts afresh after a longer gap.


def smoothed(lines: Iterable[RunLine]) -> Iterator[RunLine]:
    """For one head's valid lines, each with its `frame_quaternion`. It holds only a batch of them at a time."""
    source, done = iter(lines), 0
    batch = list(islice(source, _BATCH))
    while len(batch) > done:
        following = list(islice(source, _BATCH))
        stop = len(batch) - _OVERLAP if following else len(batch)
        yield from _smoothed_batch(batch)[done:stop]
        batch, done = (batch[-2 * _OVERLAP :] + following, _OVERLAP) if following else ([], 0)


def _smoothed_batch(lines: list[RunLine]) -> list[RunLine]:
    times_s, fits = np.array([line.time_s for line in lines]), np.array([line.frame_quaternion for line in lines])
    variances = (np.array([line.frame_sigma_arcsec for line in lines]) * ARCSEC) ** 2
    forward_turns, forward_weights = _one_pass(times_s, fits, variances)
    backward_turns, backward_weights = (one[::-1] for one in _one_pass(-times_s[::-1], fits[::-1], variances[::-1]))
    weighted_turns = forward_weights * forward_turns + backward_weights * backward_turns
    cameras = rotations.products(
        fits, rotations.from_turns(weighted_turns / (forward_weights + backward_weights - 1 / variances))
    )
    bodies = np.array([line.body_quaternion or line.quaternion for line in lines])
    to_bodies = rotations.products(rotations.inverses(np.array([line.quaternion for line in lines])), bodies)
    pairs = zip(lines, cameras.tolist(), rotations.products(cameras, to_bodies).tolist(), strict=True)
    return [
        msgspec.structs.replace(line, quaternion=tuple(camera), body_quaternion=tuple(body))
        for line, camera, body in pairs
    ]


def _one_pass(times_s: Doubles, fits: Doubles, variances: Doubles) -> tuple[Doubles, Doubles]:
    """The turn from each fit to the filtered attitude, and one over that attitude's variances."""
    configure_bank(bank := MotionBank(), Settings())
    turns, sigmas = [], []
    steps_s = np.diff(times_s, prepend=-np.inf).tolist()
    for seconds, quaternion, (xx, yy, zz) in zip(steps_s, fits.tolist(), variances.tolist(), strict=True):
        fit = Estimate(quaternion, Covariance(xx, 0, 0, yy, 0, zz))
        if 0 < seconds < _LONGEST_GAP_S:
            bank.update(seconds, fit)
        else:
            bank.start(fit, NO_TURN, UNKNOWN_RATE_RAD_S**2)
        turns.append(fit.turn_to(estimate := bank.estimate()))
        sigmas.append(estimate.covariance.sigmas())
    return np.array(turns), 1 / np.minimum(np.square(sigmas), variances)
