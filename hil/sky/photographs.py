"""Awkward photographs, with their truth: captions, ground with lamps, and fisheyes whose circle lies anywhere."""

import numpy as np
import PIL.Image
import PIL.ImageDraw
from numpy.typing import NDArray

from firmware_tables.catalog import hipparcos
from flightsw.imaging.stars import Image
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles, Quaternion
from flightsw.solving.tables import depth_of
from hil.scenario import Sensor
from hil.sky.sensor import Detector

_FAINTEST_E = 150.0  # from a star at the picture's depth
_DEEPER = 1.5  # magnitudes than a camera's default tables
_STILL = np.zeros(2)


def stars_in_view(camera: Camera, attitude: Quaternion, depth: float) -> Doubles:
    """Rows of x, y and magnitude. Nothing is seen beyond a quarter turn from the axis."""
    catalog = hipparcos(2026.0, depth)
    rays = catalog.directions @ rotation.matrix_of(attitude)
    rays, magnitudes = rays[rays[:, 2] > 0.05], catalog.magnitudes[rays[:, 2] > 0.05]
    pixels = camera.project(rays)
    is_seen = (abs(pixels - camera.centre) < camera.centre).all(axis=1)
    is_seen &= (camera.unproject(pixels) * rays).sum(axis=1) > 0.9999  # or the distortion has folded it back
    stars: Doubles = np.column_stack([pixels, magnitudes])[is_seen]
    return stars


def photograph(
    camera: Camera,
    attitude: Quaternion | None,
    rng: np.random.Generator,
    *,
    ground: NDArray[np.bool_] | None = None,
    ground_level: float = 60.0,
    lamps: int = 0,
    caption_lines: int = 0,
) -> Image:
    """With no attitude there are no stars. `ground` marks the pixels that are not sky; lamps stand only there."""
    depth = min(depth_of(camera) + _DEEPER, 13)
    sensor = Sensor(
        exposure_s=1, zero_magnitude_e_s=min(_FAINTEST_E * 10 ** (0.4 * depth), 1e9), sky_e_s=40, hot_pixels=0
    )
    detector = Detector(sensor, camera.width, camera.height, rng)
    frame = detector.blank()
    for x, y, magnitude in stars_in_view(camera, attitude, depth) if attitude else ():
        detector.add_star(frame, np.array([x, y]), _STILL, magnitude)
    if ground is not None and ground.any():
        coarse = PIL.Image.fromarray(rng.uniform(0.5, 1.5, (24, 32)).astype(np.float32))
        texture = np.asarray(coarse.resize((camera.width, camera.height), PIL.Image.Resampling.BICUBIC))
        frame[ground] = (detector.blank() - 40 + sensor.e_per_count * ground_level * texture)[ground]
        for y, x in rng.choice(np.argwhere(ground), lamps):
            detector.add_star(frame, np.array([x, y]) + rng.random(2), _STILL, depth - rng.uniform(2, 6))
    picture = PIL.Image.fromarray(detector.read_out(frame))
    for line in range(caption_lines):
        text = "".join(rng.choice(list("abcdeghikmnoprstu0123456789:.,  "), rng.integers(15, 70)))
        PIL.ImageDraw.Draw(picture).text((10, 10 + 22 * line), text, fill=255, font_size=16)
    return np.asarray(picture)
