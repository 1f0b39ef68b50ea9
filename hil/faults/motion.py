"""A flight's true attitude and rate: rest, drift or a tumble, with slews and knocks."""

import math

import numpy as np

from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles
from hil.faults.plan import Kind, Plan, log_between, unit_vector
from hil.sky.truth import random_attitude

_SLEW_SPACING_S = 40


def _matrices(turns: Doubles) -> Doubles:
    """Rodrigues' formula, for rows of rotation vectors."""
    angle = np.maximum(np.linalg.norm(turns, axis=1), 1e-30)[:, None, None]
    cross = np.cross(np.eye(3), turns[:, None, :]) / angle
    matrices: Doubles = np.eye(3) + np.sin(angle) * cross + 2 * np.sin(angle / 2) ** 2 * (cross @ cross)
    return matrices


class Motion:
    """Rates are about the camera's axes, at each gyro sample; every `samples_a_frame` of them is also a frame."""

    def __init__(self, plan: Plan) -> None:
        rng = np.random.default_rng([plan.seed, 1])
        self.samples_a_frame = math.ceil(plan.period_s / 0.2) * (2 if plan.seed % 4 == 0 else 1)
        sample_period_s = plan.period_s / self.samples_a_frame
        self.times_s = np.arange(plan.frames * self.samples_a_frame + 1) * sample_period_s
        steady_deg_s = rng.choice([0.0, 0.06, 0.06, log_between(0.1, 10, rng.random())])
        self.rates = np.tile(math.radians(steady_deg_s) * unit_vector(rng), (len(self.times_s), 1))
        for _ in range(rng.poisson(self.times_s[-1] / _SLEW_SPACING_S)):
            self.rates += self._slew(rng)
        turns = (self.rates[1:] + self.rates[:-1]) / 2 * sample_period_s
        for fault in plan.faults:
            if fault.kind is Kind.KNOCK and fault.first < plan.frames:
                turn = math.radians(log_between(0.005, 5, fault.size)) * fault.direction
                turns[fault.first * self.samples_a_frame - 1] += turn
        attitudes = np.concatenate([[rotation.matrix_of(random_attitude(rng))], _matrices(turns)])
        for span in 2 ** np.arange(math.ceil(math.log2(len(attitudes)))):  # a running product, by doubling
            attitudes[span:] = attitudes[:-span] @ attitudes[span:]
        self.attitudes = attitudes[:: self.samples_a_frame]  # camera to ICRS, for each frame

    def quaternions(self) -> Doubles:
        """Of each frame: the leading eigenvector of Davenport's matrix, which for a rotation is any large column."""
        m = self.attitudes
        trace = m.trace(axis1=1, axis2=2)
        products = np.empty((len(m), 4, 4))
        products[:, :3, :3] = m + m.transpose(0, 2, 1) + (1 - trace)[:, None, None] * np.eye(3)
        products[:, 3, :3] = products[:, :3, 3] = m[:, [2, 0, 1], [1, 2, 0]] - m[:, [1, 2, 0], [2, 0, 1]]
        products[:, 3, 3] = 1 + trace
        columns = products[np.arange(len(m)), products.diagonal(axis1=1, axis2=2).argmax(axis=1)]
        unit: Doubles = columns / np.linalg.norm(columns, axis=1, keepdims=True)
        return unit

    def rate_at(self, frame: int) -> Doubles:
        rate: Doubles = self.rates[frame * self.samples_a_frame]
        return rate

    def _slew(self, rng: np.random.Generator) -> Doubles:
        """From rest to rest: smooth as on wheels, or with the sharp corners of thrusters."""
        peak_deg_s, acceleration_deg_s2 = log_between(0.02, 5, rng.random()), log_between(0.01, 2, rng.random())
        ramp_s = min(peak_deg_s / acceleration_deg_s2, 20)
        elapsed_s = self.times_s - rng.uniform(-ramp_s, self.times_s[-1])
        share = np.minimum(elapsed_s, 2 * ramp_s + rng.uniform(0, 10) - elapsed_s).clip(0, ramp_s) / ramp_s
        if rng.random() < 0.5:
            share = np.sin(share * math.pi / 2) ** 2
        axis = np.eye(3)[rng.integers(3)] if rng.random() < 0.3 else unit_vector(rng)
        return np.outer(share * math.radians(peak_deg_s), axis)
