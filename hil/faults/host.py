"""A flight computer that passes on a faulty gyro, and gives bad dates and hints."""

import math

import numpy as np

from flightsw.links import host_messages as host
from flightsw.links.message import Encoder, Message
from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles
from hil.faults.motion import Motion
from hil.faults.plan import Kind, Plan, log_between
from hil.faults.view import START_DATE, VELOCITY_KM_S, Active
from hil.sky.truth import random_attitude

_ANGLE_WALK = math.radians(0.2 / 60)  # radians in the root of a second
_SCALE_ERROR = 0.003  # and misalignment, one sigma
_START_UNIX_S = START_DATE.timestamp()
_WILD_TIMES_S = (1e14, 1.77e15, -1e9, 1e300, 3e9)


class LyingHost:
    def __init__(self, plan: Plan, motion: Motion) -> None:
        self._plan, self._motion, self._encoder = plan, motion, Encoder()
        self._rng = rng = np.random.default_rng([plan.seed, 3])
        sensitivity = np.eye(3) + rng.normal(0, _SCALE_ERROR, (3, 3)) * rng.integers(2)
        self._readings = motion.rates @ (sensitivity @ rotation.matrix_of(plan.camera.mounting_quaternion)).T
        self._readings += rng.normal(0, math.radians(log_between(0.001, 0.5, rng.random())), 3)
        self._readings += rng.normal(0, _ANGLE_WALK / math.sqrt(motion.times_s[1]), self._readings.shape)

    def commands(self, frame: int, clock_s: float, active: Active) -> bytes:
        """Those sent since the last frame. `clock_s` is the camera's time now."""
        commands: list[Message] = self._gyro_samples(frame, clock_s, active) if self._plan.has_gyro else []
        unix_time_s = _START_UNIX_S + frame * self._plan.period_s
        if self._plan.has_date and frame == 0:
            commands.append(host.TimeAndVelocity(clock_s, unix_time_s, *VELOCITY_KM_S))
        if (fault := active.get(Kind.WILD_DATE)) and frame > 0:
            wild_s = clock_s + _WILD_TIMES_S[int(fault.size * len(_WILD_TIMES_S))]
            commands.append(host.TimeAndVelocity(wild_s, unix_time_s, *VELOCITY_KM_S))
        if Kind.RESET in active:
            commands.append(host.Reset())
        if fault := active.get(Kind.WRONG_HINT):
            commands.append(host.Hint(*random_attitude(self._rng), log_between(0.001, 5, fault.size)))
        return b"".join(map(self._encoder.encode, commands))

    def _gyro_samples(self, frame: int, clock_s: float, active: Active) -> list[Message]:
        if Kind.GYRO_SILENT in active:
            return []
        last = frame * self._motion.samples_a_frame
        rows = range(max(last + 1 - self._motion.samples_a_frame, 0), last + 1)
        if fault := active.get(Kind.GYRO_CLOCK):
            clock_s += math.copysign(log_between(0.2, 1e9, fault.size**2), fault.direction[0])
        readings = self._readings[rows.start : rows.stop]
        rates = (self._spoilt(readings, active) if active else readings).tolist()
        period_s = self._plan.period_s / self._motion.samples_a_frame
        return [
            host.GyroSample(clock_s - (last - row) * period_s, *rate) for row, rate in zip(rows, rates, strict=True)
        ]

    def _spoilt(self, readings: Doubles, active: Active) -> Doubles:
        if fault := active.get(Kind.GYRO_STUCK):
            readings = 0 * readings + self._readings[fault.first * self._motion.samples_a_frame]
        if fault := active.get(Kind.GYRO_SATURATED):
            limit = math.radians(log_between(0.05, 2, fault.size))
            readings = readings.clip(-limit, limit)
        if Kind.GYRO_NEGATED in active:
            readings = -readings
        if Kind.GYRO_SWAPPED in active:
            readings = readings[:, [1, 0, 2]]
        if Kind.GYRO_DEGREES in active:
            readings = np.degrees(readings)
        if fault := active.get(Kind.GYRO_SPIKE):
            readings = readings.copy()
            readings[-1] += log_between(0.001, 30, fault.size) * fault.direction
        return readings
