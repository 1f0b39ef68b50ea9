"""The mission that is flown, drawn from a seed: the orbit, the tumble, and two attitudes to point in."""

import math
from dataclasses import dataclass

import numpy as np

from flightsw.optics import rotation
from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import Doubles, Quaternion
from hil.faults.plan import unit_vector
from hil.sky.truth import random_attitude

EARTH_MU_M3_S2 = 3.986004418e14
ORBIT_RADIUS_M = 6_878_137.0
SLEW_S, HOLD_S, OCCULTATION_S, END_S = 200.0, 300.0, 400.0, 550.0
HOLD_LIMIT_DEG = 0.01
_BLINDING_RAD = math.radians(70.4 + 15)  # from the nadir: the Earth with its air, and the exclusion
_SLEW_RAD = math.radians(60)

_FIRST = Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026)
CAMERAS = (_FIRST, changed(_FIRST, mounting_quaternion=rotation.turned(rotation.IDENTITY, (0, math.pi / 2, 0))))


@dataclass(frozen=True)
class Mission:
    seed: int
    position_m: Doubles
    velocity_m_s: Doubles
    sun: Doubles
    attitude: Quaternion  # at release
    rate_rad_s: Doubles
    mounting_error_deg: Doubles  # of the second head
    targets: tuple[Quaternion, Quaternion]  # before and after the slew


def draw_mission(seed: int, tumble_deg_s: float) -> Mission:
    """The second head is to look along the orbit's normal, away from the Sun, where nothing can blind it.

    The first looks along the orbit's plane. After the slew it points so that the Earth will rise over it.
    """
    rng = np.random.default_rng(seed)
    orbit, sun = random_attitude(rng), np.array(unit_vector(rng))  # its x is the normal, its z the zenith at release
    axes, speed_m_s = rotation.matrix_of(orbit), math.sqrt(EARTH_MU_M3_S2 / ORBIT_RADIUS_M)
    sun = -sun if sun @ axes[:, 0] > 0 else sun
    behind_rad = speed_m_s / ORBIT_RADIUS_M * OCCULTATION_S - (math.pi - _BLINDING_RAD)
    before, after = (rotation.turned(orbit, (angle, 0, 0)) for angle in (behind_rad + _SLEW_RAD, behind_rad))
    return Mission(
        seed=seed,
        position_m=ORBIT_RADIUS_M * axes[:, 2],
        velocity_m_s=-speed_m_s * axes[:, 1],
        sun=sun,
        attitude=random_attitude(rng),
        rate_rad_s=np.array(unit_vector(rng, math.radians(tumble_deg_s))),
        mounting_error_deg=np.array(unit_vector(rng, 0.1)),
        targets=(before, after),
    )
