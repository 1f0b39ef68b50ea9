"""The conditions of a trial, the sweeps over them, and the papers' experiments."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import ARCSEC
from flightsw.solving.methods import METHODS
from flightsw.solving.optics import fixed


@dataclass(frozen=True)
class Conditions:
    camera: Camera  # as the solver is told it, centroid noise included
    noise_px: float  # on each axis
    magnitude_noise: float = 0.3  # also decides which stars near the limit are seen
    false_stars: tuple[int, int] = (0, 0)  # least and most
    false_brightest: float = 3.0  # in magnitudes above the limit
    focal_error: float = 0.0
    axis_error: float = 0.0  # in half widths, on both axes
    circular: bool = False


class Point(NamedTuple):
    sweep: str
    value: float
    conditions: Conditions


class Plan(NamedTuple):
    points: list[Point]
    methods: tuple[str, ...] = tuple(METHODS)


DEFAULT_VALUES: dict[str, tuple[float, ...]] = {
    "centroid-noise": (0.1, 0.25, 0.5, 1, 2),
    "magnitude-noise": (0.1, 0.3, 0.5, 1),
    "false-stars": (0, 3, 6, 12, 25),
    "focal-error": (0, 0.001, 0.005, 0.02, 0.1),
    "axis-error": (0, 0.005, 0.02, 0.05),
}
VALUE_LIMITS = {
    "centroid-noise": 10,
    "magnitude-noise": 5,
    "false-stars": 10_000,
    "focal-error": 0.3,
    "axis-error": 0.5,
}


def nominal(camera: Camera) -> Conditions:
    return Conditions(camera, fixed(camera).sigma_px)


def sweep(base: Conditions, name: str, values: tuple[float, ...]) -> list[Point]:
    def change(value: float) -> dict[str, Any]:
        if name == "centroid-noise":
            return {"noise_px": value, "camera": changed(base.camera, centroid_sigma_px=max(value, 0.05))}
        return {name.replace("-", "_"): (int(value), int(value)) if name == "false-stars" else value}

    return [Point(name, value, replace(base, **change(value))) for value in values]


def _camera(focal_length_px: float, magnitude_limit: float, sigma_px: float) -> Camera:
    given = {"magnitude_limit": magnitude_limit, "centroid_sigma_px": sigma_px, "epoch": 2026}
    return Camera(width=1024, height=1024, focal_length_px=focal_length_px, **given)  # type: ignore[arg-type]


def _ndsia() -> Plan:
    """Leake and others, Table 1. Their noise is an angle in a random direction, so it is smaller on each axis."""
    focal = 50.47 / 0.018
    tests = [(0, 0, 10), (0.5, 0, 10), (2, 0, 10), (0, 0.5, 10), (0, 2, 10), (0.5, 0.5, 10), (2, 2, 10), (0.5, 0.5, 15)]
    points = []
    for number, (focal_pct, axis_pct, arcsec) in enumerate(tests, 1):
        sigma_px = arcsec * ARCSEC * focal
        camera = _camera(focal, 5.12, sigma_px)
        conditions = Conditions(camera, sigma_px / math.sqrt(2), 0, (0, 5), 3, focal_pct / 100, axis_pct / 100)
        points.append(Point("test", number, conditions))
    return Plan(points, ("pyramid", "ndsia", "auto"))


def _gmtv() -> Plan:
    base = Conditions(_camera(34.64 / 0.015, 5.5, 1), 1, false_brightest=2)
    points = sweep(base, "centroid-noise", (0, 0.5, 1, 1.5, 2))
    points += sweep(base, "magnitude-noise", (0.1, 0.2, 0.3, 0.4, 0.5)) + sweep(base, "false-stars", (0, 1, 2, 3, 4, 5))
    return Plan(points, ("gmtv", "grid", "geometric-voting"))


def _six_methods() -> Plan:
    """The six-method paper: a circular field of 20 degrees to magnitude 6, with false stars and next to no noise."""
    base = Conditions(_camera(512 / math.tan(math.radians(10)), 6, 0.05), 0.01, 0, circular=True)
    methods = ("angle", "interior-angle", "spherical-triangle", "planar-triangle", "pyramid", "composite-pyramid")
    return Plan(sweep(base, "false-stars", (0, 3, 6, 9, 12)), methods)


def _sp_search() -> Plan:
    """Mortari's sensor: a circular field of 20 degrees, and errors of up to 10" (4.1" rms on each axis).

    His limit of 4.2 gives 1,048 stars by his own fit; Hipparcos reaches that number at Hp 4.68. Both are run.
    """
    focal = 512 / math.tan(math.radians(10))
    sigma_px = 10 / math.sqrt(6) * ARCSEC * focal
    points = [
        Point("magnitude-limit", limit, Conditions(_camera(focal, limit, sigma_px), sigma_px, 0, circular=True))
        for limit in (4.2, 4.68)
    ]
    return Plan(points, ("sp-search",))


PRESETS = {"ndsia": _ndsia, "gmtv": _gmtv, "six-methods": _six_methods, "sp-search": _sp_search}
