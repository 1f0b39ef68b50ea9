"""The share of the time for which the Sun or the Earth blinds a camera in a circular orbit."""

import math
from typing import NamedTuple

import numpy as np

_EARTH_RADIUS_KM, _AIRGLOW_KM = 6378.0, 100.0
_SAMPLES = 400_000


class Exclusion(NamedTuple):
    altitude_km: float
    sun_deg: float  # from the boresight
    earth_deg: float  # from the boresight to the top of the air that glows


class Lost(NamedTuple):
    to_sun: float
    to_earth: float
    to_either: float


def share_lost(exclusion: Exclusion, zenith_angle_deg: float | None) -> Lost:
    """For a camera kept at that angle from the zenith, or with None for one that is fixed among the stars.

    It is the mean over all orbit planes, seasons and headings, so the Sun is equally likely to be anywhere.
    """
    sun, boresight = np.random.default_rng(0).normal(size=(2, _SAMPLES, 3))  # z is the zenith
    if zenith_angle_deg is not None:
        boresight[:] = (math.sin(math.radians(zenith_angle_deg)), 0, math.cos(math.radians(zenith_angle_deg)))
    sun, boresight = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True) for vectors in (sun, boresight))
    distance_km = _EARTH_RADIUS_KM + exclusion.altitude_km
    limb_rad = math.asin((_EARTH_RADIUS_KM + _AIRGLOW_KM) / distance_km)
    is_lit = -sun[:, 2] < math.cos(math.asin(_EARTH_RADIUS_KM / distance_km))
    by_sun = is_lit & ((sun * boresight).sum(axis=1) > math.cos(math.radians(exclusion.sun_deg)))
    by_earth = -boresight[:, 2] > math.cos(min(limb_rad + math.radians(exclusion.earth_deg), math.pi))
    return Lost(float(by_sun.mean()), float(by_earth.mean()), float((by_sun | by_earth).mean()))
