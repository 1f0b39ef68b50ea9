"""Where the stars fall on a faulty camera's sensor. The projection is written out here, apart from the product's."""

import math
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.catalog import Catalog, hipparcos
from flightsw.optics.camera import Camera, diagonal_rad
from flightsw.optics.observer import Observer
from flightsw.optics.rotation import Doubles
from hil.faults.motion import Motion
from hil.faults.plan import Fault, Kind, Plan

START_DATE = datetime(2026, 3, 1, tzinfo=UTC)
VELOCITY_KM_S = (5.0, -4.0, 4.0)
_BLEND_PX = 3.0
_SPARE_RAD = math.radians(5)  # that the field may move in one batch
_RIPPLE_WAVES = 12  # on each axis of the sensor
RIPPLE_CYCLES = 2.5  # across the sensor: one sigma of the waves' frequencies
THERMAL_AXIS_SHIFT = 0.012  # of the width, at most

Active = dict[Kind, Fault]
Flags = NDArray[np.bool_]


class Batch(NamedTuple):
    """The stars of some frames in a row, with no noise."""

    attitudes: Doubles  # that the pictures show
    rates: Doubles  # about the pictures' axes
    pixels: Doubles  # by frame and star
    lens_errors: Doubles  # likewise: what the rough lens adds to those
    seen: Flags  # likewise
    magnitudes: Doubles
    directions: Doubles
    size: tuple[int, int]


class Scene(NamedTuple):
    """One frame of a batch."""

    batch: Batch
    row: int

    def star_count(self) -> int:
        return int(np.count_nonzero(self.batch.seen[self.row]))

    def stars(self) -> tuple[Doubles, Doubles]:
        """Their pixels and directions."""
        seen = self.batch.seen[self.row]
        return self.batch.pixels[self.row, seen], self.batch.directions[seen]


@cache
def _sky(epoch: float, depth: float, blend_rad: float) -> Catalog:
    """With close doubles left out, since they would need the rendering of a real sensor."""
    stars = hipparcos(epoch, depth)
    alone = np.concatenate(
        [
            (part @ stars.directions.T > math.cos(blend_rad)).sum(axis=1) == 1
            for part in np.array_split(stars.directions, 20)
        ]
    )
    return Catalog(stars.ids[alone], stars.directions[alone], stars.magnitudes[alone])


class View:
    def __init__(self, plan: Plan, motion: Motion) -> None:
        camera = plan.camera
        assert camera.epoch and camera.magnitude_limit
        self._plan, self._motion, self._centre = plan, motion, np.array(camera.centre)
        stars = _sky(camera.epoch, camera.magnitude_limit, _BLEND_PX / camera.focal_length_px)
        self._directions, self._magnitudes = stars.directions, stars.magnitudes
        if plan.has_date:
            apparent = stars.directions + Observer(START_DATE, 0, VELOCITY_KM_S).displacement(0).aberration
            self._directions = apparent / np.linalg.norm(apparent, axis=1, keepdims=True)
        self._reach_rad = 0.6 * diagonal_rad(camera) + _SPARE_RAD
        rng = np.random.default_rng([plan.seed, 6])
        self._waves = rng.normal(0, 2 * math.pi * RIPPLE_CYCLES / camera.width, (2, 2 * _RIPPLE_WAVES))
        self._phases = rng.uniform(0, 2 * math.pi, 2 * _RIPPLE_WAVES)
        self._colours_px = rng.normal(0, plan.colour_px, len(self._magnitudes))

    def batch(self, first: int, stop: int, active: Active) -> Batch:
        """Frames from `first`, up to `stop` or until the field has moved on, all under the same faults."""
        plan, frames = self._plan, np.arange(first, stop)
        attitudes, rates = self._motion.exposed(frames, active[Kind.LATE].size if Kind.LATE in active else 0.0)
        boresights = attitudes[:, :, 2]
        stays = np.logical_and.accumulate(boresights @ boresights[0] > math.cos(_SPARE_RAD))
        near = np.flatnonzero(self._directions @ boresights[0] > math.cos(self._reach_rad))
        attitudes, rates = attitudes[stays] * _half_turn(active), rates[stays] * _half_turn(active)
        zoom, shift_px = true_optics(plan, frames[stays], active)
        pixels = project(plan.camera, self._directions[near] @ attitudes, rates[:, None], zoom[:, None, None], shift_px)
        seen = _thinned((abs(pixels - self._centre) < self._centre).all(axis=2), pixels, self._centre, active)
        read_pixels, seen, size = self._read_out(pixels, seen, active)
        ever = seen.any(axis=0)
        stars, errors = near[ever], self._lens_errors(pixels[:, ever], near[ever])
        magnitudes, directions = self._magnitudes[stars], self._directions[stars]
        return Batch(attitudes, rates, read_pixels[:, ever], errors, seen[:, ever], magnitudes, directions, size)

    def _lens_errors(self, pixels: Doubles, stars: NDArray[np.intp]) -> Doubles:
        if not (self._plan.ripple_px or self._plan.colour_px):
            return np.zeros_like(pixels)
        waves = np.sin(pixels @ self._waves + self._phases).reshape(*pixels.shape, _RIPPLE_WAVES)
        ripple = self._plan.ripple_px * waves.sum(axis=-1) / math.sqrt(_RIPPLE_WAVES / 2)
        errors: Doubles = ripple + self._colours_px[stars, None] * (pixels - self._centre) / self._centre[0]
        return errors

    def _read_out(self, pixels: Doubles, seen: Flags, active: Active) -> tuple[Doubles, Flags, tuple[int, int]]:
        """The faults that rearrange the picture."""
        width, height = self._plan.camera.width, self._plan.camera.height
        if Kind.SWAPPED in active:
            pixels = pixels[..., ::-1]
        elif Kind.MIRRORED in active:  # both at once would be a turned picture, which is a fault of its own
            pixels = pixels * (1, -1) + (0, height - 1)
        if fault := active.get(Kind.CROPPED):
            margin = 4 * round(min(fault.size, height / 5) / 4)
            pixels, width, height = pixels - margin * (fault.direction[2] > 0), width - 2 * margin, height - 2 * margin
        if Kind.BINNED in active:
            pixels, width, height = (pixels + 0.5) / 2 - 0.5, width // 2, height // 2
        if active:
            seen = seen & ((pixels > 0) & (pixels < (width - 1, height - 1))).all(axis=2)
        if Kind.CENTRED in active and self._plan.content == "spots":
            pixels = pixels - self._centre
        return pixels, seen, (width, height)


def project(camera: Camera, rays: Doubles, rates: Doubles, zoom: Doubles | float, shift_px: Doubles) -> Doubles:
    """Where the rays are recorded by that camera, with its focal length scaled and its axis shifted."""
    speeds, delays_s = np.cross(rays, rates), np.zeros(1)
    for _ in range(4 if camera.line_time_s else 1):  # a star is recorded when the shutter meets it
        moved = rays + speeds * delays_s
        plane = moved[..., :2] / moved[..., 2:]
        if k1 := camera.distortion[0]:
            plane *= 1 + k1 * (plane[..., :1] ** 2 + plane[..., 1:] ** 2)
        if camera.mirrored:
            plane[..., 0] *= -1
        pixels: Doubles = plane * (camera.focal_length_px * zoom) + (camera.centre + shift_px)
        delays_s = (pixels[..., 1:] - camera.centre[1]).clip(-1000, 1000) * camera.line_time_s
    return pixels


def true_optics(plan: Plan, frames: NDArray[np.intp], active: Active) -> tuple[Doubles, Doubles]:
    """Each frame's focal length over the camera file's, and the shift of the axis in pixels."""
    zoom, shift_px = np.ones(len(frames)), np.zeros(2)
    for kind in (Kind.AXIS_SHIFT, Kind.CROPPED_UNSAID, Kind.THERMAL_SHOCK):
        if fault := active.get(kind):
            shift_px += axis_shift_px(fault, plan.camera.width)
    if fault := active.get(Kind.SCALE_CHANGE):
        zoom *= 1 + math.copysign(fault.size, fault.direction[2])
    if fault := active.get(Kind.THERMAL_SHOCK):
        drift = 1e-5 * (frames - fault.first) * plan.period_s
        zoom *= 1 + (fault.size + drift) * np.sign(fault.direction[2])
    return zoom, shift_px


def axis_shift_px(fault: Fault, width: int) -> Doubles:
    """Of a fault that moves the axis."""
    across = np.array(fault.direction[:2])
    share = THERMAL_AXIS_SHIFT if fault.kind is Kind.THERMAL_SHOCK else fault.size / math.hypot(*across)
    shift_px: Doubles = across * share * width
    return shift_px


def noise_factor(active: Active) -> float:
    return active[Kind.NOISY].size if Kind.NOISY in active else 1.0


def _half_turn(active: Active) -> Doubles:
    """The signs that take the camera's axes to the picture's."""
    return np.array([-1.0, -1.0, 1.0] if Kind.UPSIDE_DOWN in active else [1.0, 1.0, 1.0])


def _thinned(seen: Flags, pixels: Doubles, centre: Doubles, active: Active) -> Flags:
    if fault := active.get(Kind.CLUSTER):
        distances = np.where(seen, np.linalg.norm(pixels - np.add(1, fault.direction[:2]) * centre, axis=2), np.inf)
        seen = seen & (distances.argsort(axis=1).argsort(axis=1) < int(fault.size))
    if fault := active.get(Kind.FEW_STARS):
        seen = seen & (seen.cumsum(axis=1) <= int(fault.size))  # stars come brightest first
    return seen & (Kind.BLINDED not in active)
