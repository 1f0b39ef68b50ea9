"""Two tests on the ground, as the tables that a team would bring: a night on a tripod, and turning by hand."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import erfa
import numpy as np

from firmware_tables.catalog import hipparcos
from firmware_tables.files import blaming, write_text
from flightsw.optics import rotations
from flightsw.optics.camera import Camera, corner_rad
from flightsw.optics.observer import utc_text
from flightsw.optics.rotation import ARCSEC, Doubles
from flightsw.optics.site import Site

CAMERA = Camera.from_fov(1456, 1088, 18, magnitude_limit=5.8, centroid_sigma_px=0.1, epoch=2027)
_SITE = Site(48.2, 16.4)
_SEA_LEVEL_AIR = (1013.25, 15.0, 0.5, 0.55)  # hPa, degrees Celsius, humidity, and the wavelength in micrometres
_MAGNITUDE_NOISE = 0.1
_GYRO_HZ, _FRAME_HZ, _FINE_HZ = 100, 10, 1000
_ANGLE_WALK_RAD = math.radians(0.3) / 60  # of a MEMS gyro, in one second
_HAND_HZ = (0.05, 0.4)  # the range of a hand's swings
_SWINGS = 4  # about each axis


@dataclass(frozen=True)
class Night:
    """A fixed camera at sea level. Its stars are placed by ERFA's whole chain from catalogue to observed place."""

    site: Site = _SITE
    start: datetime = datetime(2027, 1, 10, 20, tzinfo=UTC)
    altitude_deg: float = 28.0
    azimuth_deg: float = 140.0
    frames: int = 900
    period_s: float = 1.0
    creep_arcsec: float = 0.0  # the rms of a slow sway of the mount, about each axis
    moved_at: int | None = None  # the frame at which the tripod is knocked by half a degree
    seed: int = 1

    def write(self, folder: Path) -> None:
        _write_spots(folder, "utc", self.spots())

    def sway_rad(self) -> Doubles:
        """Of each frame, about the camera's axes."""
        phases = np.outer(np.arange(self.frames) / self.frames, (1, 2, 3)) * math.tau + self.seed
        return np.asarray(math.sqrt(2) * self.creep_arcsec * ARCSEC * np.sin(phases), float)

    def spots(self) -> Iterator[tuple[str, Doubles]]:
        rng, (directions, magnitudes) = np.random.default_rng(self.seed), _stars()
        ra, dec = erfa.c2s(directions)
        place = (math.radians(self.site.longitude_deg), math.radians(self.site.latitude_deg), 0.0)
        for frame, sway in enumerate(self.sway_rad()):
            unix_time_s = self.start.timestamp() + frame * self.period_s
            context = erfa.ufunc.apco13(2_440_587.5, unix_time_s / 86_400, 0.0, *place, 0.0, 0.0, *_SEA_LEVEL_AIR)[0]
            azimuth, zenith, *_ = erfa.atioq(*erfa.atciqz(ra, dec, context), context)
            local = np.column_stack(
                [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), -np.cos(zenith)]
            )
            is_moved = self.moved_at is not None and frame >= self.moved_at
            camera = rotations.products(self.attitude(0.5 * is_moved), rotations.from_turns(sway))
            yield utc_text(unix_time_s), _seen(rotations.applied(rotations.inverses(camera), local), magnitudes, rng)

    def attitude(self, turned_deg: float = 0.0) -> Doubles:
        """Camera to north, east and down, with the picture upright."""
        yaw, pitch = math.radians(self.azimuth_deg + turned_deg), math.radians(self.altitude_deg)
        pointing = rotations.products(rotations.from_turns((0, 0, yaw)), rotations.from_turns((0, pitch, 0)))
        return rotations.products(pointing, (0.5, 0.5, 0.5, 0.5))


@dataclass(frozen=True)
class Turning:
    """A camera with a rolling shutter that its file does not state, beside a MEMS gyro and a reference sensor."""

    seconds: float = 120.0
    rates_deg_s: tuple[float, float, float] = (2.0, 2.0, 4.0)  # rms, about the camera's axes
    line_time_s: float = 15e-6
    gyro_alignment_deg: tuple[float, float, float] = (1.2, -0.7, 2.0)
    gyro_scales: tuple[float, float, float] = (1.02, 0.985, 1.01)
    gyro_delay_s: float = -0.035
    mounting_deg: tuple[float, float, float] = (0.3, 0.2, -0.4)
    seed: int = 1

    def write(self, folder: Path) -> None:
        rng, times_s = np.random.default_rng(self.seed), np.arange(0, self.seconds, 1 / _FINE_HZ)
        hertz, phases = rng.uniform(*_HAND_HZ, (_SWINGS, 3)), rng.uniform(0, math.tau, (_SWINGS, 3))

        def rates_at(when_s: Doubles) -> Doubles:
            swings = np.sin(math.tau * hertz * when_s[:, None, None] + phases).sum(axis=1)
            return np.asarray(swings * np.radians(self.rates_deg_s) * math.sqrt(2 / _SWINGS), float)

        steps = rotations.from_turns(rates_at(times_s - 0.5 / _FINE_HZ) / _FINE_HZ)
        path = rotations.products(rotations.from_turns(rng.normal(size=3)), rotations.accumulated(steps))
        frames_s, samples_s = np.arange(0.1, self.seconds - 0.1, 1 / _FRAME_HZ), times_s[:: _FINE_HZ // _GYRO_HZ]
        cameras = rotations.interpolated(times_s, path, frames_s)
        _write_spots(folder, "time_s", self._spots(frames_s, cameras, rates_at(frames_s), rng))
        mounting, to_body = (
            rotations.from_turns(np.radians(one)) for one in (self.mounting_deg, self.gyro_alignment_deg)
        )
        to_gyro = rotations.products(rotations.inverses(to_body), mounting)
        readings = rotations.applied(to_gyro, rates_at(samples_s - self.gyro_delay_s)) * self.gyro_scales
        readings += np.radians(rng.normal(0, 0.5, 3)) + rng.normal(0, _ANGLE_WALK_RAD * _GYRO_HZ**0.5, readings.shape)
        _write_series(folder / "gyro.csv", "time_s,x_rad_s,y_rad_s,z_rad_s", samples_s, readings)
        bodies = rotations.products(path[:: _FINE_HZ // _GYRO_HZ], rotations.inverses(mounting))
        _write_series(folder / "reference.csv", "time_s,qx,qy,qz,qw", samples_s, bodies)

    def _spots(
        self, times_s: Doubles, cameras: Doubles, rates: Doubles, rng: np.random.Generator
    ) -> Iterator[tuple[str, Doubles]]:
        directions, magnitudes = _stars()
        for time_s, camera, rate in zip(times_s, cameras, rates, strict=True):
            is_near = directions @ rotations.applied(camera, (0, 0, 1)) > math.cos(1.2 * corner_rad(CAMERA))
            rays = middle = rotations.applied(rotations.inverses(camera), directions[is_near])
            for _ in range(3):  # each star is recorded when the shutter meets it
                delays_s = (CAMERA.project(rays)[:, 1:] - CAMERA.centre[1]) * self.line_time_s
                rays = rotations.applied(rotations.from_turns(-delays_s * rate), middle)
            yield f"{time_s:.4f}", _seen(rays, magnitudes[is_near], rng)


def _stars() -> tuple[Doubles, Doubles]:
    catalog = hipparcos(CAMERA.epoch or 0, CAMERA.magnitude_limit or 0)
    return catalog.directions, catalog.magnitudes


def _seen(rays: Doubles, magnitudes: Doubles, rng: np.random.Generator) -> Doubles:
    """Of two stars that would blend, neither is kept."""
    is_ahead, noise_px = rays[:, 2] > math.cos(corner_rad(CAMERA)), CAMERA.centroid_sigma_px or 0
    spots = np.column_stack([CAMERA.project(rays[is_ahead]), magnitudes[is_ahead]])
    spots = spots[(abs(spots[:, :2] - CAMERA.centre) < np.array(CAMERA.centre) - 2).all(axis=1)]
    is_alone = (np.linalg.norm(spots[:, None, :2] - spots[:, :2], axis=2) < 3).sum(axis=1) == 1
    noisy: Doubles = spots + rng.normal(0, (noise_px, noise_px, _MAGNITUDE_NOISE), spots.shape)
    return noisy.compress(is_alone, axis=0)


def _write_spots(folder: Path, time_name: str, frames: Iterable[tuple[str, Doubles]]) -> None:
    with blaming(folder, "make the folder"):
        folder.mkdir(exist_ok=True)
    CAMERA.save(folder / "camera.toml")
    rows = (f"{time},{x:.3f},{y:.3f},{magnitude:.2f}\n" for time, spots in frames for x, y, magnitude in spots.tolist())
    write_text(folder / "spots.csv", f"{time_name},x,y,mag\n" + "".join(rows))


def _write_series(path: Path, header: str, times_s: Doubles, values: Doubles) -> None:
    rows = (
        f"{time_s:.4f}," + ",".join(f"{value:.9f}" for value in row)
        for time_s, row in zip(times_s, values, strict=True)
    )
    write_text(path, "\n".join([header, *rows, ""]))
