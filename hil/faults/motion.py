"""A flight's true attitude and rate: rest, drift or a tumble, with slews, flexure and knocks."""

import math

import numpy as np
from numpy.typing import NDArray

from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles
from hil.faults.plan import Kind, Plan, Slew
from hil.sky.truth import random_attitude

_LONGEST_STEP_S = 0.1  # between the knots of the path
_SPARE_S = 2.0  # of path before the first frame and after the last, for frames that are late


def matrices_of(turns: Doubles) -> Doubles:
    """Rodrigues' formula, for rows of rotation vectors."""
    angle = np.maximum(np.linalg.norm(turns, axis=1), 1e-30)[:, None, None]
    cross = np.cross(np.eye(3), turns[:, None, :]) / angle
    matrices: Doubles = np.eye(3) + np.sin(angle) * cross + 2 * np.sin(angle / 2) ** 2 * (cross @ cross)
    return matrices


def _rates_of(slew: Slew, times_s: Doubles) -> Doubles:
    elapsed_s = times_s - slew.start_s
    share = np.minimum(elapsed_s, 2 * slew.ramp_s + slew.cruise_s - elapsed_s).clip(0, slew.ramp_s) / slew.ramp_s
    if slew.is_smooth:
        share = np.sin(share * math.pi / 2) ** 2
    return np.outer(share, np.radians(slew.peak_deg_s))


class Craft:
    """The motion at any time, about the first camera's axes. The rigid rate is linear between knots."""

    def __init__(self, plan: Plan) -> None:
        self._flexure = plan.flexure
        self._step_s = step_s = plan.period_s / math.ceil(plan.period_s / _LONGEST_STEP_S)
        spare = math.ceil(_SPARE_S / step_s)
        self._times_s: Doubles = (
            np.arange(-spare, round(plan.frames * plan.period_s / step_s) + spare, dtype=float) * step_s
        )
        self._rates: Doubles = np.tile(np.radians(plan.rate_deg_s), (len(self._times_s), 1))
        for slew in plan.slews:
            self._rates += _rates_of(slew, self._times_s)
        turns = (self._rates[1:] + self._rates[:-1]) / 2 * step_s
        for fault in plan.faults:
            if fault.kind is Kind.KNOCK and fault.first < plan.frames:
                knot = spare + round(fault.first * plan.period_s / step_s)
                turns[knot - 1] += math.radians(fault.size) * np.array(fault.direction)
        start = rotation.matrix_of(random_attitude(np.random.default_rng([plan.seed, 1])))
        self._path = path = np.concatenate([[start], matrices_of(turns)])
        for span in 2 ** np.arange(math.ceil(math.log2(len(path)))):  # a running product, by doubling
            path[span:] = path[:-span] @ path[span:]

    def attitudes(self, times_s: Doubles) -> Doubles:
        """Matrices from the first camera to ICRS."""
        knots = np.round((times_s - self._times_s[0]) / self._step_s).astype(int)
        since_s = times_s - self._times_s[knots]
        turns = self.rigid_rates(times_s - since_s / 2) * since_s[:, None]
        attitudes: Doubles = self._path[knots] @ matrices_of(turns) @ matrices_of(self._flexing(times_s)[0])
        return attitudes

    def rates(self, times_s: Doubles) -> Doubles:
        rigid, (bend, bend_rate) = self.rigid_rates(times_s), self._flexing(times_s)
        rates: Doubles = rigid - np.cross(bend, rigid) + bend_rate
        return rates

    def rigid_rates(self, times_s: Doubles) -> Doubles:
        """Without the flexure."""
        return np.column_stack([np.interp(times_s, self._times_s, part) for part in self._rates.T])

    def _flexing(self, times_s: Doubles) -> tuple[Doubles, Doubles]:
        """Its angle and its rate."""
        hz, amplitude_rad = self._flexure or (0.0, (0.0, 0.0, 0.0))
        phase = 2 * math.pi * hz * times_s
        return np.outer(np.sin(phase), amplitude_rad), np.outer(2 * math.pi * hz * np.cos(phase), amplitude_rad)


class Motion:
    """The craft's motion at one head's frames. A report is judged at its stamp, which may jitter about the exposure."""

    def __init__(self, plan: Plan, craft: Craft, first_s: float = 0.0, mountings: Doubles | None = None) -> None:
        """`mountings` are matrices from this camera to the first, one for each frame."""
        self.craft = craft
        self.times_s = first_s + np.arange(plan.frames) * plan.period_s
        self.jitters_s = np.random.default_rng([plan.seed, 5]).uniform(-1, 1, plan.frames) * plan.jitter_s * 3**0.5
        self._mountings = np.tile(np.eye(3), (plan.frames, 1, 1)) if mountings is None else mountings
        self.first_camera_attitudes = craft.attitudes(self.times_s + self.jitters_s)
        self.attitudes: Doubles = self.first_camera_attitudes @ self._mountings  # from this camera to ICRS

    def exposed(self, frames: NDArray[np.intp], lag_s: float = 0.0) -> tuple[Doubles, Doubles]:
        """This camera's attitudes and rates when those frames were exposed."""
        times_s, mountings = self.times_s[frames] - lag_s, self._mountings[frames]
        rates = np.einsum("fij,fi->fj", mountings, self.craft.rates(times_s))
        return self.craft.attitudes(times_s) @ mountings, rates
