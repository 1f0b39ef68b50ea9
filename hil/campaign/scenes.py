"""Random lost-in-space scenes with known answers."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.catalog import Catalog, hipparcos
from flightsw.optics import rotation
from flightsw.optics.camera import diagonal_rad, shifted
from flightsw.optics.rotation import Doubles
from flightsw.solving.tables import spec_for
from hil.campaign.conditions import Conditions
from hil.sky.truth import random_attitude

_BLEND_PX = 3.0
_catalog = cache(hipparcos)


class Scene(NamedTuple):
    spots: Doubles
    is_star: NDArray[np.bool_]
    quaternion: rotation.Quaternion
    places: dict[int, tuple[float, float]]  # the true pixel of every star near the field, seen or not

    def judge(self, labels: NDArray[np.int64], noise_px: float) -> tuple[bool, bool, int]:
        """Solved (three right and none wrong), wrong, and the number of stars named rightly."""
        named = np.flatnonzero(labels >= 0)
        misses = [math.dist(self.places.get(labels[i], (math.inf, 0)), self.spots[i, :2]) for i in named]
        right = np.array(misses) < _BLEND_PX + 5 * noise_px
        return bool(right.all()) and len(right) >= 3, not right.all(), int(self.is_star[named][right].sum())


class SceneMaker:
    def __init__(self, conditions: Conditions) -> None:
        spec = spec_for(conditions.camera)
        self._conditions, self._limit = conditions, spec.magnitude_limit
        self._stars: Catalog = _catalog(spec.epoch, spec.magnitude_limit + 4 * conditions.magnitude_noise)
        self._reach = math.cos(min(0.75 * diagonal_rad(conditions.camera), 1.5))

    def make(self, rng: np.random.Generator) -> Scene:
        given, stars = self._conditions, self._stars
        signs = rng.choice([-1, 1], 3)
        axis_px = given.axis_error * given.camera.width / 2
        camera = shifted(given.camera, [math.log(1 + signs[0] * given.focal_error), *(signs[1:] * axis_px)])
        quaternion = random_attitude(rng)
        matrix = rotation.matrix_of(quaternion)
        rows = np.flatnonzero(stars.directions @ matrix[:, 2] > self._reach)
        pixels = camera.project(stars.directions[rows] @ matrix)
        magnitudes = stars.magnitudes[rows] + rng.normal(0, given.magnitude_noise, len(rows))
        seen = np.column_stack([pixels, magnitudes])[(magnitudes <= self._limit) & self._in_view(pixels)]
        gaps = np.linalg.norm(seen[:, None, :2] - seen[:, :2], axis=2)
        seen = seen[~np.tril(gaps < _BLEND_PX, -1).any(axis=1)]  # the fainter of two that blend
        seen[:, :2] += rng.normal(0, given.noise_px, (len(seen), 2))
        count = rng.integers(given.false_stars[0], given.false_stars[1] + 1)
        low, high = (0, 0, self._limit - given.false_brightest), (camera.width - 1, camera.height - 1, self._limit)
        false = rng.uniform(low, high, (3 * count + 20, 3))
        spots = np.vstack([seen, false[self._in_view(false[:, :2])][:count]])
        order = rng.permutation(len(spots))
        places = dict(zip(stars.ids[rows].tolist(), map(tuple, pixels.tolist()), strict=True))
        return Scene(spots[order], order < len(seen), quaternion, places)

    def _in_view(self, pixels: Doubles) -> NDArray[np.bool_]:
        centre = np.array(self._conditions.camera.centre)
        if self._conditions.circular:
            inside: NDArray[np.bool_] = np.linalg.norm(pixels - centre, axis=1) < centre.min()
            return inside
        return np.asarray((abs(pixels - centre) < centre).all(axis=1))
