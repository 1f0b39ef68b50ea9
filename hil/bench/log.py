"""What a bench run saw, and its judgement against the scenario's limits."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.links.codes import MODE_CODES
from flightsw.links.host_messages import Attitude, Health, Notice
from flightsw.links.message import Message
from flightsw.links.operations_messages import HeadAlignment
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.camera.serve import Sent
from hil.sky.truth import Truth

MODE_NAMES = {code: str(mode) for mode, code in MODE_CODES.items()}


class Sample(NamedTuple):
    message: Attitude
    arrived_s: float  # on the system's monotonic clock
    error_arcsec: Doubles  # about the camera's axes; NaN before the first fix

    @property
    def sigma_arcsec(self) -> Doubles:
        return np.sqrt([self.message.xx, self.message.yy, self.message.zz]) / ARCSEC


class Check(NamedTuple):
    name: str
    value: float
    limit: float
    is_floor: bool

    @property
    def passed(self) -> bool:
        return self.value >= self.limit if self.is_floor else self.value <= self.limit

    @property
    def cells(self) -> list[str]:
        bound = f"{'at least' if self.is_floor else 'at most'} {self.limit:g}"
        return [self.name, f"{self.value:.4g}", bound, "pass" if self.passed else "FAIL"]


class Log:
    def __init__(self, truth: Truth) -> None:
        self.truth = truth
        self.sent: list[Sent] = []
        self.samples: list[Sample] = []
        self.events: list[str] = []
        self.health: Health | None = None
        self.alignments: list[HeadAlignment] = []

    def add(self, message: Message, arrived_s: float) -> None:
        if isinstance(message, Attitude):
            quaternion, error = (message.x, message.y, message.z, message.w), np.full(3, np.nan)
            if any(quaternion):
                error = np.array(rotation.turn_between(self.truth.attitude(message.time_s), quaternion)) / ARCSEC
            self.samples.append(Sample(message, arrived_s, error))
        elif isinstance(message, Notice):
            change = f"{MODE_NAMES[message.old_mode]} -> {MODE_NAMES[message.new_mode]}, " * bool(message.new_mode)
            text = message.data.decode(errors="replace").removeprefix("mode: ")
            self.events.append(f"{message.time_s:6.1f} s  {change}{text}")
        elif isinstance(message, Health):
            self.health = message
        elif isinstance(message, HeadAlignment):
            self.alignments.append(message)

    @property
    def valid(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.message.valid]

    def latency_s(self, sample: Sample) -> float:
        """From mid-exposure to the attitude's arrival at the host."""
        return sample.arrived_s - self.sent[0].clock_zero_s - sample.message.time_s

    def checks(self) -> list[Check]:
        scenario, valid = self.truth.scenario, self.valid
        limits, answered = scenario.limits, {round(sample.message.time_s * 1e6) for sample in valid}
        good = missed = wait = longest_wait = 0
        for frame in self.sent:
            if not frame.intact or scenario.is_blinded(frame.time_s):
                wait = 1
                continue
            good += 1
            longest_wait = max(longest_wait, wait)
            if round(frame.time_s * 1e6) in answered:
                wait = 0
            else:
                missed, wait = missed + 1, wait + bool(wait)
        errors = np.array([sample.error_arcsec for sample in valid] or [np.full(3, np.inf)])
        tracked = sum(MODE_NAMES[sample.message.mode] == "TRACK" for sample in valid)
        checks = [
            Check("frames tracked", tracked, 1, True),
            Check("valid, % of good frames", 100 * (good - missed) / max(good, 1), limits.valid_pct, True),
            Check("valid frames a second", len(valid) / scenario.duration_s, limits.valid_hz, True),
            Check("rms across boresight, arcsec", math.sqrt(np.mean(errors[:, :2] ** 2)), limits.rms_arcsec, False),
            Check("largest valid error, arcsec", np.linalg.norm(errors, axis=1).max(), limits.max_arcsec, False),
            Check("good frames to recover", longest_wait, limits.recovery_frames, False),
        ]
        if self.truth.head:
            largest = max(map(self._body_error_arcsec, valid), default=math.inf)
            checks.append(Check("largest body error, arcsec", largest, limits.max_arcsec, False))
        return checks

    def _body_error_arcsec(self, sample: Sample) -> float:
        message = sample.message
        body = (message.body_x, message.body_y, message.body_z, message.body_w)
        return math.hypot(*rotation.turn_between(self.truth.body_attitude(message.time_s), body)) / ARCSEC
