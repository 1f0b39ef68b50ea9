"""A flight computer that passes on a faulty gyro, and gives bad dates and hints."""

import math

import numpy as np

from flightsw.links import host_messages as host
from flightsw.links.message import Encoder, Message
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.faults.motion import Craft
from hil.faults.plan import Gyro, Kind, Plan
from hil.faults.view import START_DATE, VELOCITY_KM_S, Active
from hil.sky.truth import random_attitude

_START_UNIX_S = START_DATE.timestamp()


class LyingHost:
    def __init__(self, plan: Plan, craft: Craft) -> None:
        self._plan, self._encoder, self._rng = plan, Encoder(), np.random.default_rng([plan.seed, 3])
        if plan.gyro:
            self._samples_a_frame, self._readings = plan.gyro.samples_a_frame, self._sound_readings(plan.gyro, craft)

    def commands(self, frame: int, clock_s: float, active: Active) -> bytes:
        """Those sent since the last frame. `clock_s` is the camera's time now."""
        commands: list[Message] = self._gyro_samples(frame, clock_s, active) if self._plan.gyro else []
        unix_time_s = _START_UNIX_S + frame * self._plan.period_s
        if self._plan.has_date and frame == 0:
            commands.append(host.TimeAndVelocity(clock_s, unix_time_s, *VELOCITY_KM_S))
        if (fault := active.get(Kind.WILD_DATE)) and frame > 0:
            wild_s = clock_s + math.copysign(fault.size, fault.direction[0])
            commands.append(host.TimeAndVelocity(wild_s, unix_time_s, *VELOCITY_KM_S))
        if Kind.RESET in active:
            commands.append(host.Reset())
        if fault := active.get(Kind.WRONG_HINT):
            commands.append(host.Hint(*random_attitude(self._rng), fault.size))
        return b"".join(map(self._encoder.encode, commands))

    def _sound_readings(self, gyro: Gyro, craft: Craft) -> Doubles:
        plan, rng = self._plan, self._rng
        step_s, count = plan.period_s / gyro.samples_a_frame, plan.frames * gyro.samples_a_frame
        sensitivity = np.eye(3) + rng.normal(0, gyro.matrix_error, (3, 3))
        readings: Doubles = craft.rates(np.arange(count) * step_s - gyro.delay_s)
        readings = readings @ (sensitivity @ rotation.matrix_of(plan.camera.mounting_quaternion)).T
        readings += rng.normal(0, math.radians(gyro.bias_deg_s), 3)
        readings += rng.normal(0, gyro.bias_walk_arcsec_s * ARCSEC * math.sqrt(step_s), (count, 3)).cumsum(axis=0)
        readings += rng.normal(0, math.radians(gyro.angle_walk_deg_rt_h / 60) / math.sqrt(step_s), (count, 3))
        return readings

    def _gyro_samples(self, frame: int, clock_s: float, active: Active) -> list[Message]:
        if Kind.GYRO_SILENT in active:
            return []
        last = frame * self._samples_a_frame
        rows = range(max(last + 1 - self._samples_a_frame, 0), last + 1)
        if fault := active.get(Kind.GYRO_CLOCK):
            clock_s += math.copysign(fault.size, fault.direction[0])
        readings = self._readings[rows.start : rows.stop]
        rates = (self._spoilt(readings, active) if active else readings).tolist()
        period_s = self._plan.period_s / self._samples_a_frame
        return [
            host.GyroSample(clock_s - (last - row) * period_s, *rate) for row, rate in zip(rows, rates, strict=True)
        ]

    def _spoilt(self, readings: Doubles, active: Active) -> Doubles:
        if fault := active.get(Kind.GYRO_STUCK):
            readings = 0 * readings + self._readings[fault.first * self._samples_a_frame]
        if fault := active.get(Kind.GYRO_SATURATED):
            limit = math.radians(fault.size)
            readings = readings.clip(-limit, limit)
        if Kind.GYRO_NEGATED in active:
            readings = -readings
        if Kind.GYRO_SWAPPED in active:
            readings = readings[:, [1, 0, 2]]
        if Kind.GYRO_DEGREES in active:
            readings = np.degrees(readings)
        if fault := active.get(Kind.GYRO_SPIKE):
            readings = readings.copy()
            readings[-1] += fault.size * np.array(fault.direction)
        return readings
