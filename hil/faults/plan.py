"""A flight drawn from a seed: its camera, its motion, its gyro, and what goes wrong when."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

import numpy as np

from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import Doubles
from hil.sky.truth import random_attitude


class Kind(StrEnum):
    BLINDED = "blinded"
    FEW_STARS = "few stars"
    CLUSTER = "one cluster in view"
    CLUTTER = "false stars"
    NOISY = "noisy centroids"
    KNOCK = "knock"

    AXIS_SHIFT = "axis shift"
    SCALE_CHANGE = "scale change"
    THERMAL_SHOCK = "thermal shock"

    SILENT = "silent camera"
    STALL = "stalled link"
    FROZEN = "frozen camera"
    LOOPING = "looping buffers"
    LATE = "spots a frame late"
    CROPPED = "cropped"
    BINNED = "binned"
    CROPPED_UNSAID = "cropped without a Hello"
    CENTRED = "centred spots"
    SWAPPED = "swapped axes"
    MIRRORED = "mirrored"
    UPSIDE_DOWN = "upside down"

    CLOCK_STEP = "clock step"
    REBOOT = "camera reboot"
    STAMP_GLITCH = "wild stamp"
    STAMP_STUCK = "stuck stamp"

    WILD_DATE = "wild date"
    WRONG_HINT = "wrong hint"
    RESET = "reset"

    GYRO_NEGATED = "gyro negated"
    GYRO_SWAPPED = "gyro swapped"
    GYRO_DEGREES = "gyro in degrees"
    GYRO_SATURATED = "gyro saturated"
    GYRO_STUCK = "gyro stuck"
    GYRO_CLOCK = "gyro on another clock"
    GYRO_SPIKE = "gyro spike"
    GYRO_SILENT = "gyro silent"


GYRO_FAULTS = frozenset(kind for kind in Kind if kind.startswith("gyro"))
HOST_FAULTS = GYRO_FAULTS | {Kind.KNOCK, Kind.WILD_DATE, Kind.WRONG_HINT, Kind.RESET}  # of the craft, not of one camera
# Under the further ones the stars' own motion or times are false, so that even a sound gyro disagrees with them.
UPSET_GYRO = GYRO_FAULTS | {Kind.LATE, Kind.UPSIDE_DOWN, Kind.CLOCK_STEP, Kind.STAMP_GLITCH, Kind.STAMP_STUCK}
OPTICS_FAULTS = frozenset({Kind.AXIS_SHIFT, Kind.SCALE_CHANGE, Kind.THERMAL_SHOCK, Kind.CROPPED_UNSAID})
# These leave nothing to solve, and every search runs out its budget; a few frames of each show as much as many.
_BRIEF = frozenset({Kind.SWAPPED, Kind.MIRRORED, Kind.CROPPED_UNSAID})
_INSTANT = frozenset({Kind.KNOCK, Kind.CLOCK_STEP, Kind.REBOOT, Kind.STAMP_GLITCH, Kind.GYRO_SPIKE, Kind.RESET})

Content = Literal["spots", "windows", "frames"]
_CAMERAS = (
    Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, epoch=2026),
    Camera.from_fov(1280, 960, 32, magnitude_limit=4.9, epoch=2026, distortion=(-0.08, 0.0, 0.0, 0.0, 0.0)),
    Camera.from_fov(1024, 768, 14, magnitude_limit=6.1, epoch=2026, mirrored=True),
)
_SMALL_CAMERA = Camera.from_fov(320, 240, 24, magnitude_limit=5.3, epoch=2026)  # for whole frames
ALL_CAMERAS = (*_CAMERAS, _SMALL_CAMERA)


@dataclass(frozen=True)
class Fault:
    kind: Kind
    first: int  # frame
    stop: int
    size: float  # from 0 to 1; each kind scales it to its own range
    direction: Doubles  # a unit vector


@dataclass(frozen=True)
class Plan:
    seed: int
    camera: Camera
    content: Content
    noise_px: float  # the true centroid noise of a spot list
    period_s: float
    frames: int
    has_gyro: bool
    has_date: bool
    faults: tuple[Fault, ...]

    def describe(self) -> str:
        camera = self.camera
        shutter = ", rolling shutter" * bool(camera.line_time_s)
        return (
            f"{self.frames} frames of {self.content} at {1 / self.period_s:g} Hz, {camera.fov_deg:.0f} degrees, "
            f"{self.noise_px:.2f} px of noise{shutter}{', gyro' * self.has_gyro}"
        )


def unit_vector(rng: np.random.Generator) -> Doubles:
    vector = rng.normal(size=3)
    return vector / math.hypot(*vector)


def log_between(low: float, high: float, size: float) -> float:
    return float(low * (high / low) ** size)


def draw_plan(seed: int) -> Plan:
    rng = np.random.default_rng([seed, 0])
    draw = rng.random()
    content: Content = "frames" if draw < 0.03 else "windows" if draw < 0.1 else "spots"
    frames = 1000 if content == "spots" else 200
    base = _SMALL_CAMERA if content == "frames" else _CAMERAS[rng.integers(len(_CAMERAS))]
    noise_px = float(rng.choice([0.05, 0.1, 0.1, 0.2, 0.35])) if content == "spots" else 0.12
    camera = changed(
        base,
        axis_px=base.centre,
        centroid_sigma_px=noise_px * float(rng.choice([1.0, 1.0, 1.4])),
        mounting_quaternion=random_attitude(rng),
        line_time_s=float(rng.choice([0, 0, 0, 0, 1e-5, 3e-5])),
    )
    has_gyro = bool(rng.random() < 0.35)
    kinds = [kind for kind in Kind if has_gyro or kind not in GYRO_FAULTS]
    faults: list[Fault] = []
    for _ in range(rng.integers(2, 4 + frames // 200)):
        kind, overlaps = kinds[rng.integers(len(kinds))], bool(faults) and rng.random() < 0.3
        first = int(rng.integers(faults[-1].first, faults[-1].stop) if overlaps else rng.integers(-10, frames))
        longest = 1 if kind in _INSTANT else 12 if kind in _BRIEF else 400 if kind in OPTICS_FAULTS else 120
        stop = max(first, 0) + round(log_between(1, longest, math.sqrt(rng.random())))
        faults.append(Fault(kind, max(first, 0), stop, rng.random(), unit_vector(rng)))
    period_s = float(rng.choice([0.1, 0.1, 0.1, 0.1, 0.1, 0.2, 0.05, 1.0]))
    return Plan(seed, camera, content, noise_px, period_s, frames, has_gyro, bool(rng.random() < 0.3), tuple(faults))
