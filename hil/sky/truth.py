"""The true attitude, optics and gyro readings of a scenario, at any time."""

import math

import numpy as np

from flightsw.optics import rotation
from flightsw.optics.camera import Camera, shifted
from flightsw.optics.rotation import Doubles, Quaternion
from hil.scenario import Scenario

_STEP_S = 1e-4


def random_attitude(rng: np.random.Generator) -> Quaternion:
    return rotation.normalised(rng.normal(size=4))


class Truth:
    """It is of one head. The scenario's motion is about the first head's axes."""

    def __init__(self, scenario: Scenario, head: int = 0) -> None:
        self.head, self.scenario = head, scenario.of_head(head)
        self.nominal = Camera(**self.scenario.camera.camera_fields())
        self.mounting = rotation.normalised(self.nominal.mounting_quaternion)
        self._from_first = None
        if head:
            self.mounting = rotation.turned(self.mounting, np.radians(scenario.heads[head - 1].mounting_error_deg))
            first = rotation.normalised(scenario.camera.mounting_quaternion or rotation.IDENTITY)
            self._from_first = rotation.multiply(rotation.inverse(first), self.mounting)
        self._rng = np.random.default_rng(scenario.seed)
        self.start = random_attitude(self._rng)

    def attitude(self, time_s: float) -> Quaternion:
        motion = self.scenario.motion
        phase = 2 * math.pi / motion.slew_period_s
        spells = [(motion.rate_deg_s, time_s), (motion.slew_deg_s, (time_s - math.sin(phase * time_s) / phase) / 2)]
        spells += [(turn.rate_deg_s, min(max(time_s - turn.at_s, 0), turn.for_s)) for turn in motion.turns]
        attitude = self.start
        for rate_deg_s, seconds in spells:
            attitude = rotation.turned(attitude, np.radians(rate_deg_s) * seconds)
        return rotation.multiply(attitude, self._from_first) if self._from_first else attitude

    def body_attitude(self, time_s: float) -> Quaternion:
        return rotation.multiply(self.attitude(time_s), rotation.inverse(self.mounting))

    def rate_rad_s(self, time_s: float) -> Doubles:
        turn = rotation.turn_between(self.attitude(time_s - _STEP_S), self.attitude(time_s + _STEP_S))
        return np.array([part / (2 * _STEP_S) for part in turn])

    def camera(self, time_s: float) -> Camera:
        optics = self.scenario.optics
        if time_s < optics.shock_s:
            return self.nominal
        zoom = 1 + optics.focal_step + optics.focal_drift_per_s * min(time_s - optics.shock_s, self.scenario.duration_s)
        return shifted(self.nominal, [math.log(zoom), *optics.axis_step_px])

    def gyro_sample(self, time_s: float) -> Doubles:
        """About the body's axes, with bias and noise."""
        gyro = self.scenario.gyro
        assert gyro
        noise = self._rng.normal(0, math.radians(gyro.angle_walk_deg_rt_h / 60) * math.sqrt(gyro.rate_hz), 3)
        rate = rotation.matrix_of(self.nominal.mounting_quaternion) @ self.rate_rad_s(time_s)
        sample: Doubles = rate + np.radians(gyro.bias_deg_h) / 3600 + noise
        return sample
