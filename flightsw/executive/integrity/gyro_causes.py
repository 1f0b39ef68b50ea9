"""Naming what is wrong with a gyro, from its readings beside the stars' rates. All are about the body's axes."""

import math
from collections.abc import Callable
from typing import NamedTuple

from flightsw.optics import rotation
from flightsw.optics.rotation import Triple

_ROUGHLY = 0.2  # of the rate: how nearly a fault must explain the readings to be named as the likely cause

# Each turns the reading of a gyro with that fault into the true rate.
_REPAIRS: dict[str, Callable[[Triple], Triple]] = {
    "its sign seems reversed": lambda reading: rotation.scaled(reading, -1),
    "it seems to be in degrees a second, not radians": lambda reading: rotation.scaled(reading, math.pi / 180),
    "its x and y axes seem swapped": lambda reading: (reading[1], reading[0], reading[2]),
    "its x and z axes seem swapped": lambda reading: (reading[2], reading[1], reading[0]),
    "its y and z axes seem swapped": lambda reading: (reading[0], reading[2], reading[1]),
}
_STUCK = "it seems stuck"


class RateComparison(NamedTuple):
    reading: Triple
    stars: Triple


def named_fault(now: RateComparison, tolerance: float) -> str | None:
    """The fault, if any, that explains the reading to within that share of the rate, and better than no fault does."""
    misses = {cause: math.dist(repair(now.reading), now.stars) for cause, repair in _REPAIRS.items()}
    misses[_STUCK] = math.hypot(*now.reading)
    cause = min(misses, key=misses.__getitem__)
    allowed = min(tolerance * math.hypot(*now.stars), math.dist(now.reading, now.stars) / 3)
    return cause if misses[cause] < allowed else None


def likely_cause(now: RateComparison, earlier: RateComparison) -> str:
    """`earlier` is from before the fault showed. The changes since then are free of the gyro's bias."""
    if cause := named_fault(now, _ROUGHLY):
        return cause
    changes = RateComparison(
        rotation.difference(now.reading, earlier.reading), rotation.difference(now.stars, earlier.stars)
    )
    cause = named_fault(changes, _ROUGHLY)
    shortfalls = [(stars - reading) * math.copysign(1, stars) for reading, stars in zip(*now, strict=True)]
    has_right_signs = all(
        reading * stars > -((_ROUGHLY * math.hypot(*now.stars) / 2) ** 2) for reading, stars in zip(*now, strict=True)
    )
    if cause in (None, _STUCK) and has_right_signs and max(shortfalls) > -3 * min(shortfalls):
        return "it seems saturated or stuck, since it reads less than the stars show"
    apart = math.degrees(math.dist(*now))
    return cause or f"it is {apart:.2f} deg/s from the stars; check its axes, its scale and its time stamps"
