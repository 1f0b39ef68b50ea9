"""Inputs for the benchmarks, after the NDSIA paper's camera: 1024 x 1024, 20.7 degrees, about 1,700 stars."""

import dataclasses
from functools import cache

import msgspec
import numpy as np

from flightsw.optics.camera import Camera, changed
from flightsw.optics.camera_file import CameraKeys
from hil.campaign.conditions import PRESETS
from hil.campaign.scenes import SceneMaker
from hil.scenario import Motion, Scenario, Sensor, Sky
from hil.sky.simulator import Simulator

_TESTS = [point.conditions for point in PRESETS["ndsia"]().points]
CAMERA = _TESTS[0].camera
CONDITIONS = {
    "nd1": _TESTS[0],
    "nd7": _TESTS[6],
    "false50": dataclasses.replace(_TESTS[0], false_stars=(50, 50)),
    "empty": dataclasses.replace(_TESTS[0], false_stars=(4, 40), camera=changed(CAMERA, magnitude_limit=1.0)),
}


@cache
def scenes(conditions, count=1000):
    maker, rng = SceneMaker(CONDITIONS.get(conditions, conditions)), np.random.default_rng(1)
    return [maker.make(rng).spots for _ in range(count)]


def simulator(width=1024, bits=8, **motion):
    keys = Scenario().camera
    keys.width = keys.height = width
    keys.fov_deg, keys.magnitude_limit, keys.centroid_sigma_px = CAMERA.fov_deg, 5.12, CAMERA.centroid_sigma_px
    return Simulator(Scenario(camera=keys, sensor=Sensor(bits=bits), motion=Motion(**motion), sky=Sky(false_stars=3)))


_DEEP_KEYS = CameraKeys(width=1024, height=768, fov_deg=20, distortion=(-0.08,), epoch=2026)
DEEP_CAMERA = Camera(**_DEEP_KEYS.camera_fields())


@cache
def deep_frames():
    """Sixty fields from a 16-bit camera that sees about 300 stars in each, and whose file gives only its geometry."""
    keys = msgspec.structs.replace(_DEEP_KEYS, magnitude_limit=8.0)
    sky = Simulator(Scenario(camera=keys, sensor=Sensor(bits=16, sky_e_s=60, read_noise_e=4, e_per_count=2.5)))
    return [sky.image(90.0 * step) for step in range(60)]


def spots_at(sky, time_s, rng):
    """With 0.1 pixel of noise, and up to five false stars."""
    pixels, _, magnitudes = sky.stars(time_s)
    stars = np.c_[pixels + rng.normal(0, 0.1, pixels.shape), magnitudes][magnitudes < CAMERA.magnitude_limit]
    return rng.permutation(np.r_[stars, rng.uniform((0, 0, 2), (1023, 1023, 5), (rng.integers(6), 3))])


@cache
def orbit(count=3000):
    """Times, spots and true attitudes of a nadir-pointing craft at 10 Hz."""
    sky, rng = simulator(), np.random.default_rng(2)
    return [
        (time_s, spots_at(sky, time_s, rng), sky.truth.attitude(time_s)) for time_s in (np.arange(count) / 10).tolist()
    ]
