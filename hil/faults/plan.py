"""A flight's plan: its camera, its motion, its ordinary imperfections, and which fault comes when.

A plan is plain data in physical units, so a test can write one out. `draw_plan` draws one from a seed.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

import numpy as np

from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import ARCSEC, Triple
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
    LATE = "late frames"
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

# The range of each fault's size, which is drawn evenly in its logarithm. The other kinds have no size.
SIZES = {
    Kind.FEW_STARS: (2, 6),  # stars, rounded down
    Kind.CLUSTER: (4, 9),  # likewise
    Kind.CLUTTER: (4, 50),  # false stars
    Kind.NOISY: (1.5, 5),  # times the usual noise
    Kind.KNOCK: (0.005, 5),  # degrees
    Kind.AXIS_SHIFT: (0.0005, 0.05),  # of the width
    Kind.SCALE_CHANGE: (0.0005, 0.08),  # of the focal length
    Kind.THERMAL_SHOCK: (0.003, 0.03),  # of the focal length; the axis moves too
    Kind.LATE: (0.01, 1),  # seconds
    Kind.CROPPED: (4, 150),  # pixels from each edge
    Kind.CROPPED_UNSAID: (0.1, 0.3),  # of the width
    Kind.CLOCK_STEP: (0.005, 2e9),  # seconds
    Kind.STAMP_GLITCH: (1e-3, 1e9),  # seconds
    Kind.WILD_DATE: (1e9, 1e300),  # seconds
    Kind.WRONG_HINT: (0.001, 5),  # degrees, the sigma that it claims
    Kind.GYRO_SATURATED: (0.05, 2),  # degrees a second
    Kind.GYRO_CLOCK: (0.2, 1e9),  # seconds
    Kind.GYRO_SPIKE: (0.001, 30),  # radians a second
}
# The small end of these long ranges is the hard one, so it is drawn more often.
_MOSTLY_SMALL = frozenset({Kind.CLOCK_STEP, Kind.STAMP_GLITCH, Kind.WILD_DATE, Kind.GYRO_CLOCK})
_SLEW_SPACING_S = 40

Content = Literal["spots", "windows", "frames"]
PLAIN_CAMERA = Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, epoch=2026)
WIDE_CAMERA = Camera.from_fov(1280, 960, 32, magnitude_limit=4.9, epoch=2026, distortion=(-0.08, 0.0, 0.0, 0.0, 0.0))
NARROW_CAMERA = Camera.from_fov(1024, 768, 14, magnitude_limit=6.1, epoch=2026, mirrored=True)
SMALL_CAMERA = Camera.from_fov(320, 240, 24, magnitude_limit=5.3, epoch=2026)  # for whole frames
ALL_CAMERAS = (PLAIN_CAMERA, WIDE_CAMERA, NARROW_CAMERA, SMALL_CAMERA)


class Fault(NamedTuple):
    kind: Kind
    first: int  # frame
    stop: int
    size: float = 0.0  # in the unit that SIZES gives
    direction: Triple = (0.6, 0.0, 0.8)  # a unit vector; a fault with a sign takes that of one part


class Slew(NamedTuple):
    """From rest to rest, on top of the steady rate."""

    start_s: float
    ramp_s: float
    cruise_s: float
    peak_deg_s: Triple
    is_smooth: bool = False  # as on wheels; otherwise it has the sharp corners of thrusters


class Flexure(NamedTuple):
    hz: float
    amplitude_rad: Triple


class Gyro(NamedTuple):
    samples_a_frame: int = 1
    angle_walk_deg_rt_h: float = 0.2
    bias_deg_s: float = 0.05  # this and the next two are one sigma of what is drawn for each axis
    bias_walk_arcsec_s: float = 0.0  # in one second
    matrix_error: float = 0.0  # of the scale and the alignment
    delay_s: float = 0.0


@dataclass(frozen=True)
class Plan:
    seed: int  # of the starting attitude, and of all noise
    camera: Camera
    content: Content = "spots"
    noise_px: float = 0.1  # the true centroid noise of a spot list
    period_s: float = 0.1
    frames: int = 200
    rate_deg_s: Triple = (0.0, 0.0, 0.0)  # the steady part, about the camera's axes
    slews: tuple[Slew, ...] = ()
    flexure: Flexure | None = None
    ripple_px: float = 0.0  # the rms of errors that are fixed on the sensor, and that no lens model holds
    colour_px: float = 0.0  # the rms of each star's own radial shift at the edge of the field
    jitter_s: float = 0.0  # the rms of the stamps about the exposures
    gyro: Gyro | None = None
    has_date: bool = False
    faults: tuple[Fault, ...] = ()

    def describe(self) -> str:
        camera = self.camera
        parts = [
            f"{self.frames} frames of {self.content} at {1 / self.period_s:g} Hz",
            f"{camera.fov_deg:.0f} degrees",
            f"{self.noise_px:.2f} px of noise",
            f"turning at {math.hypot(*self.rate_deg_s):.2f} deg/s",
            "rolling shutter" if camera.line_time_s else "",
            f"a lens rough by {self.ripple_px:.2f} px" if self.ripple_px else "",
            f"flexure of {math.hypot(*self.flexure.amplitude_rad) / ARCSEC:.0f} arcsec" if self.flexure else "",
            f"stamps that jitter by {1000 * self.jitter_s:.1f} ms" if self.jitter_s else "",
            ("MEMS gyro" if self.gyro.delay_s else "gyro") if self.gyro else "",
        ]
        return ", ".join(part for part in parts if part)


def unit_vector(rng: np.random.Generator, length: float = 1.0) -> Triple:
    x, y, z = rng.normal(size=3).tolist()
    scale = length / math.hypot(x, y, z)
    return x * scale, y * scale, z * scale


def log_between(low: float, high: float, share: float) -> float:
    return float(low * (high / low) ** share)


def draw_plan(seed: int) -> Plan:
    rng = np.random.default_rng([seed, 0])
    draw = rng.random()
    content: Content = "frames" if draw < 0.03 else "windows" if draw < 0.1 else "spots"
    frames = 1000 if content == "spots" else 200
    period_s = float(rng.choice([0.1, 0.1, 0.1, 0.1, 0.1, 0.2, 0.05, 1.0]))
    base = SMALL_CAMERA if content == "frames" else ALL_CAMERAS[rng.integers(3)]
    noise_px = log_between(0.05, 0.35, rng.random()) if content == "spots" else 0.12
    camera = changed(
        base,
        axis_px=base.centre,
        centroid_sigma_px=noise_px * log_between(0.8, 1.5, rng.random()),
        mounting_quaternion=random_attitude(rng),
        line_time_s=float(rng.choice([0, 0, 0, 0, 1e-5, 3e-5])),
    )
    gyro = _draw_gyro(rng, period_s) if rng.random() < 0.35 else None
    is_rough, flexes, jitters = rng.random(3) < (0.4, 0.25, 0.25)
    flexure = Flexure(log_between(0.2, 3, rng.random()), unit_vector(rng, log_between(5, 200, rng.random()) * ARCSEC))
    return Plan(
        seed,
        camera,
        content,
        noise_px,
        period_s,
        frames,
        rate_deg_s=unit_vector(rng, float(rng.choice([0.0, 0.06, 0.06, log_between(0.1, 10, rng.random())]))),
        slews=tuple(
            _draw_slew(rng, frames * period_s) for _ in range(rng.poisson(frames * period_s / _SLEW_SPACING_S))
        ),
        flexure=flexure if flexes else None,
        ripple_px=log_between(0.05, 0.4, rng.random()) if is_rough else 0.0,
        colour_px=log_between(0.05, 0.3, rng.random()) if is_rough else 0.0,
        jitter_s=log_between(0.003, 0.1, rng.random()) * min(period_s, 0.1) if jitters else 0.0,
        gyro=gyro,
        has_date=bool(rng.random() < 0.3),
        faults=_draw_faults(rng, frames, gyro is not None),
    )


def _draw_gyro(rng: np.random.Generator, period_s: float) -> Gyro:
    """Half are calibrated, and half are MEMS parts as they come from the reel."""
    samples = math.ceil(period_s / 0.2) * int(rng.choice([1, 1, 2, 5]))
    bias_deg_s = log_between(0.001, 0.5, rng.random())
    if rng.random() < 0.5:
        return Gyro(samples, 0.2, bias_deg_s, matrix_error=float(rng.choice([0, 0.003])))
    return Gyro(samples, rng.uniform(0.15, 0.5), bias_deg_s, rng.uniform(0.4, 1.4), 0.015, rng.uniform(0.005, 0.04))


def _draw_slew(rng: np.random.Generator, flight_s: float) -> Slew:
    peak_deg_s, acceleration_deg_s2 = log_between(0.02, 5, rng.random()), log_between(0.01, 2, rng.random())
    ramp_s = min(peak_deg_s / acceleration_deg_s2, 20)
    x, y, z = (peak_deg_s * np.eye(3)[rng.integers(3)]).tolist() if rng.random() < 0.3 else unit_vector(rng, peak_deg_s)
    return Slew(rng.uniform(-ramp_s, flight_s), ramp_s, rng.uniform(0, 10), (x, y, z), bool(rng.random() < 0.5))


def _draw_faults(rng: np.random.Generator, frames: int, has_gyro: bool) -> tuple[Fault, ...]:
    kinds = [kind for kind in Kind if has_gyro or kind not in GYRO_FAULTS]
    faults: list[Fault] = []
    for _ in range(rng.integers(2, 4 + frames // 200)):
        kind, overlaps = kinds[rng.integers(len(kinds))], bool(faults) and rng.random() < 0.3
        first = max(int(rng.integers(faults[-1].first, faults[-1].stop) if overlaps else rng.integers(-10, frames)), 0)
        longest = 1 if kind in _INSTANT else 12 if kind in _BRIEF else 400 if kind in OPTICS_FAULTS else 120
        stop = first + round(log_between(1, longest, math.sqrt(rng.random())))
        share = rng.random() ** (2 if kind in _MOSTLY_SMALL else 1)
        size = log_between(*SIZES[kind], share) if kind in SIZES else 0.0
        faults.append(Fault(kind, first, stop, size, unit_vector(rng)))
    return tuple(faults)
