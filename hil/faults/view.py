"""Where the stars fall on a faulty camera's sensor. The projection is written out here, apart from the product's."""

import math
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.catalog import Catalog, hipparcos
from flightsw.optics.aberration import Observer
from flightsw.optics.camera import diagonal_rad
from flightsw.optics.rotation import Doubles
from hil.faults.motion import Motion
from hil.faults.plan import Fault, Kind, Plan, log_between

START_DATE = datetime(2026, 3, 1, tzinfo=UTC)
VELOCITY_KM_S = (5.0, -4.0, 4.0)
_BLEND_PX = 3.0
_SPARE_RAD = math.radians(5)  # that the field may move in one batch

Active = dict[Kind, Fault]
Flags = NDArray[np.bool_]


class Batch(NamedTuple):
    """The stars of some frames in a row, with no noise."""

    frames: NDArray[np.intp]  # whose attitudes they show
    pixels: Doubles  # by frame and star
    seen: Flags  # likewise
    magnitudes: Doubles
    directions: Doubles
    size: tuple[int, int]


class Scene(NamedTuple):
    """One frame of a batch."""

    batch: Batch
    row: int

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
            apparent = stars.directions + Observer(START_DATE, 0, VELOCITY_KM_S).velocity_over_c(0)
            self._directions = apparent / np.linalg.norm(apparent, axis=1, keepdims=True)
        self._reach_rad = 0.6 * diagonal_rad(camera) + _SPARE_RAD

    def batch(self, first: int, stop: int, active: Active) -> Batch:
        """Frames from `first`, up to `stop` or until the field has moved on, all under the same faults."""
        camera, motion = self._plan.camera, self._motion
        frames = np.maximum(np.arange(first, stop) - (Kind.LATE in active), 0)
        boresights = motion.attitudes[frames, :, 2]
        stays = np.logical_and.accumulate(boresights @ boresights[0] > math.cos(_SPARE_RAD))
        frames, near = frames[stays], self._directions @ boresights[0] > math.cos(self._reach_rad)
        turned = half_turn(active)
        rays, (zoom, shift_px) = (
            self._directions[near] @ (motion.attitudes[frames] * turned),
            self._optics(frames, active),
        )
        pixels = self._project(rays, zoom, shift_px)
        if camera.line_time_s:  # a star is recorded when the shutter meets it
            speeds = np.cross(rays, motion.rates[frames * motion.samples_a_frame, None] * turned)
            for _ in range(3):
                delays_s = (pixels[..., 1:] - self._centre[1]).clip(-1000, 1000) * camera.line_time_s
                pixels = self._project(rays + speeds * delays_s, zoom, shift_px)
        seen = _thinned((abs(pixels - self._centre) < self._centre).all(axis=2), pixels, self._centre, active)
        pixels, seen, size = self._read_out(pixels, seen, active)
        ever = seen.any(axis=0)
        return Batch(
            frames, pixels[:, ever], seen[:, ever], self._magnitudes[near][ever], self._directions[near][ever], size
        )

    def _project(self, rays: Doubles, zoom: Doubles, shift_px: Doubles) -> Doubles:
        camera = self._plan.camera
        plane = rays[..., :2] / rays[..., 2:]
        if k1 := camera.distortion[0]:
            plane *= 1 + k1 * (plane[..., :1] ** 2 + plane[..., 1:] ** 2)
        if camera.mirrored:
            plane[..., 0] *= -1
        pixels: Doubles = plane * (camera.focal_length_px * zoom[:, None, None]) + (self._centre + shift_px)
        return pixels

    def _optics(self, frames: NDArray[np.intp], active: Active) -> tuple[Doubles, Doubles]:
        zoom, shift_px, width = np.ones(len(frames)), np.zeros(2), self._plan.camera.width
        if fault := active.get(Kind.AXIS_SHIFT):
            shift_px += _heading(fault) * axis_shift_px(fault, width)
        if fault := active.get(Kind.CROPPED_UNSAID):
            shift_px += _heading(fault) * log_between(0.1, 0.3, fault.size) * width
        if fault := active.get(Kind.SCALE_CHANGE):
            zoom *= 1 + math.copysign(log_between(0.0005, 0.08, fault.size), fault.direction[2])
        if fault := active.get(Kind.THERMAL_SHOCK):
            drift = 1e-5 * (frames - fault.first) * self._plan.period_s
            zoom *= 1 + (log_between(0.003, 0.03, fault.size) + drift) * np.sign(fault.direction[2])
            shift_px += fault.direction[:2] * 0.012 * width
        return zoom, shift_px

    def _read_out(self, pixels: Doubles, seen: Flags, active: Active) -> tuple[Doubles, Flags, tuple[int, int]]:
        """The faults that rearrange the picture."""
        width, height = self._plan.camera.width, self._plan.camera.height
        if Kind.SWAPPED in active:
            pixels = pixels[..., ::-1]
        elif Kind.MIRRORED in active:  # both at once would be a turned picture, which is a fault of its own
            pixels = pixels * (1, -1) + (0, height - 1)
        if fault := active.get(Kind.CROPPED):
            margin = 4 * round(log_between(1, height / 20, fault.size))
            pixels, width, height = pixels - margin * (fault.direction[2] > 0), width - 2 * margin, height - 2 * margin
        if Kind.BINNED in active:
            pixels, width, height = (pixels + 0.5) / 2 - 0.5, width // 2, height // 2
        if active:
            seen = seen & ((pixels > 0) & (pixels < (width - 1, height - 1))).all(axis=2)
        if Kind.CENTRED in active and self._plan.content == "spots":
            pixels = pixels - self._centre
        return pixels, seen, (width, height)


def axis_shift_px(fault: Fault, width: int) -> float:
    return log_between(0.0005, 0.05, fault.size) * width


def half_turn(active: Active) -> Doubles:
    """The signs that take the camera's axes to the picture's."""
    return np.array([-1.0, -1.0, 1.0] if Kind.UPSIDE_DOWN in active else [1.0, 1.0, 1.0])


def noise_factor(active: Active) -> float:
    return 1.5 + 3.5 * active[Kind.NOISY].size if Kind.NOISY in active else 1.0


def _heading(fault: Fault) -> Doubles:
    return fault.direction[:2] / math.hypot(*fault.direction[:2])


def _thinned(seen: Flags, pixels: Doubles, centre: Doubles, active: Active) -> Flags:
    if fault := active.get(Kind.CLUSTER):
        distances = np.where(seen, np.linalg.norm(pixels - (1 + fault.direction[:2]) * centre, axis=2), np.inf)
        seen = seen & (distances.argsort(axis=1).argsort(axis=1) < 4 + int(5 * fault.size))
    if fault := active.get(Kind.FEW_STARS):
        seen = seen & (seen.cumsum(axis=1) <= 2 + int(4 * fault.size))  # stars come brightest first
    return seen & (Kind.BLINDED not in active)
