"""The libraries, the vector instructions in use, and the speed of this board."""

import platform
import re
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import numpy as np

from firmware_tables.errors import InputError
from flightsw.doctor.findings import Finding
from flightsw.executive.tracker import Tracker
from flightsw.imaging.stars import find_stars
from flightsw.optics import rotation
from flightsw.optics.camera import Camera
from flightsw.solving.predicted_stars import StarPredictor
from flightsw.solving.tables import tables_for
from flightsw.version import VERSION

_EXTRAS = {"astropy": "fits", "av": "video", "linuxpy": "v4l2", "matplotlib": "report"}
_FRAMES = 20
_SLOWEST_S = 0.1


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def _version_of(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def libraries() -> Iterator[Finding]:
    yield Finding(f"flightsw {VERSION} on Python {platform.python_version()}")
    needed = [re.fullmatch(r"([\w-]+)>=([\d.]+)", text) for text in metadata.requires("flightsw") or []]
    versions = {found[1]: (_version_of(found[1]), found[2]) for found in needed if found}
    yield Finding(", ".join(f"{name} {version}" for name, (version, _) in versions.items() if version))
    for name, (version, least) in versions.items():
        if not version or _release(version) < _release(least):
            yield Finding(f"{name} is {version or 'missing'}, and {least} is needed", f"pip install '{name}>={least}'")
    extras = [f"{extra} {'yes' if _version_of(name) else 'no'}" for name, extra in _EXTRAS.items()]
    yield Finding(f"extras: {', '.join(extras)}")


def vector_path(root: Path) -> Iterator[Finding]:
    """On x86-64 the loader chooses by the same flag as is read here."""
    machine, cpu = platform.machine(), root / "proc/cpuinfo"
    if machine == "aarch64" and platform.architecture()[0] == "64bit":
        yield Finding("pixel loops use NEON")
    elif machine == "x86_64":
        has_avx2 = cpu.exists() and " avx2" in cpu.read_text() and platform.libc_ver()[0] == "glibc"
        yield Finding(f"pixel loops use {'AVX2' if has_avx2 else 'SSE2'}")
    else:
        yield Finding(f"this is a 32-bit or untested system ({machine})", "rpi-imager  # and write a 64-bit system")


def speed() -> Iterator[Finding]:
    camera = Camera.from_fov(1024, 1024, 20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026)
    try:
        tables = tables_for(camera, "auto")
    except InputError as error:
        yield Finding(str(error), "export FLIGHTSW_CACHE=$HOME/flightsw-cache")
        return
    stars = StarPredictor(tables, camera).stars(rotation.normalised((1, 2, 3, 4)), (0.0, 0.0, 0.0), 40)
    across, down = (np.exp(-((np.arange(1024) - stars[:, [axis]]) ** 2) / 2) for axis in (0, 1))
    light = (down.T * 60 * 10 ** (0.4 * (5.5 - stars[:, 4]))) @ across
    noise, tracker = np.random.default_rng(0).normal(20, 2, (1024 + _FRAMES, 1024)), Tracker(camera, tables=tables)
    finding_s, tracking_s = [], []
    for frame in range(_FRAMES):
        image = (light + noise[frame : frame + 1024]).clip(0, 255).astype(np.uint8)
        began_s = time.perf_counter()
        find_stars(image)
        found_s = time.perf_counter()
        report = tracker.step_image(frame / 10, image)
        finding_s.append(found_s - began_s)
        tracking_s.append(time.perf_counter() - found_s)
    finding_ms, tracking_ms = 1e3 * np.median(finding_s), 1e3 * np.median(tracking_s)
    yield Finding(f"a megapixel takes {finding_ms:.2f} ms to search for stars, and {tracking_ms:.2f} ms to track")
    if not report.valid:
        yield Finding("a made-up frame was not solved", "pip install --force-reinstall .  # in the flightsw checkout")
    if tracking_ms > 1e3 * _SLOWEST_S:
        yield Finding("that is too slow for 10 frames a second", "flightsw run --rate 2 ...")
