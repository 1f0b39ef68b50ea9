"""Emulated cameras on a spacecraft in Earth orbit, which send spot lists, and which the Sun and the Earth blind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.catalog import hipparcos
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, diagonal_rad
from flightsw.optics.rotation import Doubles, Quaternion, Triple
from flightsw.solving.tables import spec_for

_EARTH_RADIUS_M = 6_378_137 + 100_000  # with the air that glows
_MAGNITUDE_NOISE = 0.2


def quaternion_of_mrp(sigma_bn: ArrayLike) -> Quaternion:
    """Basilisk's `sigma_BN` is the turn that carries the inertial axes onto the body's, as is our body quaternion."""
    x, y, z = np.asarray(sigma_bn, float).tolist()
    square = x * x + y * y + z * z
    return 2 * x / (1 + square), 2 * y / (1 + square), 2 * z / (1 + square), (1 - square) / (1 + square)


def mrp_of_quaternion(quaternion: Quaternion) -> Triple:
    """The set of length at most 1."""
    x, y, z, w = quaternion
    scale = math.copysign(1 / (1 + abs(w)), w)
    return x * scale, y * scale, z * scale


@dataclass(frozen=True)
class Emulation:
    """How the emulated cameras differ from perfect ones."""

    noise_px: float = 0.1
    false_stars: int = 2
    sun_exclusion_deg: float = 30.0  # from the boresight
    earth_exclusion_deg: float = 15.0  # from the boresight to the limb
    mounting_errors_deg: Sequence[Triple] = ()  # of each head, about its own axes
    seed: int = 0


class EmulatedCamera:
    def __init__(self, camera: Camera, head: int, emulation: Emulation) -> None:
        errors, spec = emulation.mounting_errors_deg, spec_for(camera)
        self.mounting = rotation.turned(
            camera.mounting_quaternion, np.radians(errors[head] if head < len(errors) else (0, 0, 0))
        )
        self._camera, self._emulation, self._stars = camera, emulation, hipparcos(spec.epoch, spec.magnitude_limit)
        self._depth, self._least_cosine = spec.magnitude_limit, math.cos(0.6 * diagonal_rad(camera))
        self._rng = np.random.default_rng([emulation.seed, head])

    def blinded_by(self, body: Quaternion, position_m: Doubles, sun: Doubles) -> str | None:
        """`position_m` is from the Earth's centre, and `sun` a unit vector. In eclipse the Sun does not blind."""
        boresight, distance_m = (
            rotation.matrix_of(rotation.multiply(body, self.mounting))[:, 2],
            math.hypot(*position_m),
        )
        earth_rad = math.asin(_EARTH_RADIUS_M / distance_m) if distance_m > _EARTH_RADIUS_M else -math.pi
        nadir = -position_m / max(distance_m, 1)
        if _angle_rad(boresight, nadir) < earth_rad + math.radians(self._emulation.earth_exclusion_deg):
            return "Earth"
        is_lit = _angle_rad(sun, nadir) > earth_rad
        return (
            "Sun" if is_lit and math.degrees(_angle_rad(boresight, sun)) < self._emulation.sun_exclusion_deg else None
        )

    def spots(self, body: Quaternion) -> Doubles:
        camera, rng, matrix = self._camera, self._rng, rotation.matrix_of(rotation.multiply(body, self.mounting))
        near = self._stars.directions @ matrix[:, 2] > self._least_cosine
        spots = np.column_stack([camera.project(self._stars.directions[near] @ matrix), self._stars.magnitudes[near]])
        spots = spots[(abs(spots[:, :2] - camera.centre) < camera.centre).all(axis=1)]
        spots += rng.normal(0, (self._emulation.noise_px, self._emulation.noise_px, _MAGNITUDE_NOISE), spots.shape)
        corner = (camera.width - 1, camera.height - 1, self._depth)
        return np.vstack([spots, rng.uniform((0, 0, self._depth - 3), corner, (self._emulation.false_stars, 3))])


def _angle_rad(one: Doubles, other: Doubles) -> float:
    return math.acos(min(max(float(one @ other), -1), 1))
