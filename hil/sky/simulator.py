"""Images of the real sky as a scenario's camera sees it."""

import math
from functools import cached_property

import numpy as np

from firmware_tables.catalog import hipparcos
from flightsw.imaging.stars import Image
from flightsw.optics import rotation
from flightsw.optics.camera import corner_rad
from flightsw.optics.rotation import Doubles
from flightsw.solving.tables import spec_for
from hil.scenario import Scenario
from hil.sky.sensor import Detector, Electrons
from hil.sky.truth import Truth

_DEEPER = 0.7  # magnitudes past the tables, since a real sky does not stop where they do
_RADIUS_RAD = {"moon": math.radians(0.26), "earth": math.radians(68)}  # the Earth from 500 km
_SURFACE_E_S = 1e6  # saturates
_GLARE = {"moon": (3e4, math.radians(0.5)), "earth": (3e3, math.radians(1.5))}  # e/s at the limb, and its reach
_STRAY_FALL = 5  # the logarithm of its ratio from one edge to the other
_COARSE = 4  # extended light is drawn at this fraction of the resolution


class Simulator:
    def __init__(self, scenario: Scenario, head: int = 0) -> None:
        self.truth = Truth(scenario, head)
        camera = self.truth.nominal
        self._scenario = scenario = self.truth.scenario
        self._rng = np.random.default_rng([scenario.seed, 1 + head])
        self.detector = Detector(scenario.sensor, camera.width, camera.height, self._rng)
        spec = spec_for(camera)
        catalog = hipparcos(spec.epoch, spec.magnitude_limit + _DEEPER)
        self._false_range = (spec.magnitude_limit - 3, spec.magnitude_limit)
        self._reach_rad = min(1.4 * corner_rad(camera), math.pi)
        self._directions, self._magnitudes = catalog.directions, catalog.magnitudes
        count, faintest = scenario.sky.debris, spec.magnitude_limit
        self._debris = self._rng.uniform((0, 0, faintest - 4), (camera.width, camera.height, faintest), (count, 3))
        self._debris_speeds = self._rng.normal(0, scenario.sky.debris_speed_px_s, (count, 2))
        self._discs: list[tuple[str, Doubles]] = []
        for body in scenario.sky.bodies:
            x, y = np.radians(body.offset_deg)
            direction = rotation.matrix_of(rotation.turned(self.truth.attitude(0), (-y, x, 0)))[:, 2]
            if body.kind == "planet":
                self._directions = np.vstack([self._directions, direction])
                self._magnitudes = np.append(self._magnitudes, body.magnitude)
            else:
                self._discs.append((body.kind, direction))

    def image(self, time_s: float) -> Image:
        """The frame whose middle row is half exposed at that time."""
        sky, camera = self._scenario.sky, self.truth.nominal
        frame = self.detector.blank(self._glow(time_s))
        if not self._scenario.is_blinded(time_s):
            for pixel, speed, magnitude in zip(*self.stars(time_s), strict=True):
                self.detector.add_star(frame, pixel, speed, magnitude)
        for _ in range(sky.false_stars):
            pixel = self._rng.random(2) * (camera.width, camera.height)
            self.detector.add_star(frame, pixel, np.zeros(2), self._rng.uniform(*self._false_range))
        for speck, speed in zip(self._debris, self._debris_speeds, strict=True):
            self.detector.add_star(frame, (speck[:2] + speed * time_s) % (camera.width, camera.height), speed, speck[2])
        self.detector.add_radiation(frame, sky.radiation_hits)
        return self.detector.read_out(frame)

    def stars(self, time_s: float) -> tuple[Doubles, Doubles, Doubles]:
        """Pixels, speeds in pixels a second, and magnitudes of the stars and planets in view."""
        camera, matrix = self.truth.camera(time_s), rotation.matrix_of(self.truth.attitude(time_s))
        rows = np.flatnonzero(self._directions @ matrix[:, 2] > math.cos(self._reach_rad))
        for kind, centre in self._discs:
            rows = rows[self._directions[rows] @ centre < math.cos(_RADIUS_RAD[kind])]
        pixels = camera.project(self._directions[rows] @ matrix)
        later = camera.project(self._directions[rows] @ rotation.matrix_of(self.truth.attitude(time_s + 1e-3)))
        speeds = (later - pixels) * 1e3
        # A star is recorded when the rolling shutter meets it.
        delays = (pixels[:, 1:] - camera.centre[1]) * camera.line_time_s / (1 - speeds[:, 1:] * camera.line_time_s)
        pixels += speeds * delays
        seen = (abs(pixels - camera.centre) < np.array(camera.centre) + 5).all(axis=1)
        return pixels[seen], speeds[seen], self._magnitudes[rows][seen]

    @cached_property
    def _coarse_rays(self) -> Electrons:
        camera = self.truth.nominal
        y, x = np.mgrid[0 : camera.height : _COARSE, 0 : camera.width : _COARSE] + (_COARSE - 1) / 2
        return camera.unproject(np.column_stack([x.ravel(), y.ravel()])).astype(np.float32).reshape(*x.shape, 3)

    def _glow(self, time_s: float) -> Electrons | None:
        if not (self._discs or self._scenario.sky.stray_light_e_s):
            return None
        matrix, camera = rotation.matrix_of(self.truth.attitude(time_s)), self.truth.nominal
        glow = np.zeros(self._coarse_rays.shape[:2], np.float32)
        for kind, centre in self._discs:
            beyond = np.arccos(np.clip(self._coarse_rays @ (centre @ matrix), -1, 1)) - _RADIUS_RAD[kind]
            limb_e_s, reach_rad = _GLARE[kind]
            glow += np.where(beyond < 0, _SURFACE_E_S, limb_e_s * np.exp(-np.maximum(beyond, 0) / reach_rad))
        stray = self._scenario.sky.stray_light_e_s * np.exp(
            np.linspace(-_STRAY_FALL, 0, camera.width, dtype=np.float32)
        )
        light = glow.repeat(_COARSE, axis=0).repeat(_COARSE, axis=1)[: camera.height, : camera.width]
        light += stray
        return light
