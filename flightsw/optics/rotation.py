"""Quaternions as [x, y, z, w], taking camera-frame vectors to ICRS."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Doubles: TypeAlias = NDArray[np.float64]
Triple: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
NO_TURN: Triple = (0.0, 0.0, 0.0)
ARCSEC = math.pi / 648_000


def scaled(vector: Triple, factor: float) -> Triple:
    x, y, z = vector
    return x * factor, y * factor, z * factor


def moved(vector: Triple, step: Triple, steps: float = 1.0) -> Triple:
    """The vector plus that many times the step."""
    return vector[0] + steps * step[0], vector[1] + steps * step[1], vector[2] + steps * step[2]


def difference(vector: Triple, other: Triple) -> Triple:
    return vector[0] - other[0], vector[1] - other[1], vector[2] - other[2]


def _parts(values: ArrayLike) -> list[float]:
    parts: list[float] = np.asarray(values, dtype=float).tolist()
    return parts


def normalised(quaternion: ArrayLike) -> Quaternion:
    x, y, z, w = _parts(quaternion)
    length = math.hypot(x, y, z, w)
    return x / length, y / length, z / length, w / length


def matrix_of(quaternion: ArrayLike) -> Doubles:
    x, y, z, w = _parts(quaternion)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def multiply(first: ArrayLike, second: ArrayLike) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = _parts(first), _parts(second)
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def inverse(quaternion: ArrayLike) -> Quaternion:
    x, y, z, w = _parts(quaternion)
    return -x, -y, -z, w


def turned(quaternion: ArrayLike, turn_rad: ArrayLike) -> Quaternion:
    """The attitude after a turn, given as a rotation vector in its own frame."""
    x, y, z = _parts(turn_rad)
    angle = math.hypot(x, y, z)
    along = math.sin(angle / 2) / angle if angle else 0.5
    return multiply(quaternion, (x * along, y * along, z * along, math.cos(angle / 2)))


def turn_between(start: ArrayLike, end: ArrayLike) -> Triple:
    """The rotation vector for which turned(start, vector) is end."""
    x, y, z, w = multiply(inverse(start), end)
    sine = math.hypot(x, y, z)
    along = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return x * along, y * along, z * along


def ra_dec_deg(direction: ArrayLike) -> tuple[float, float]:
    x, y, z = _parts(direction)
    return math.degrees(math.atan2(y, x)) % 360 % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


def position_angle_deg(direction: Doubles, toward: Doubles) -> float:
    """The bearing of `toward` seen from `direction`, east of north."""
    ra = math.atan2(direction[1], direction[0])
    east = np.array([-math.sin(ra), math.cos(ra), 0.0])
    # A tiny negative angle rounds to 360 the first time.
    return math.degrees(math.atan2(toward @ east, toward @ np.cross(direction, east))) % 360 % 360
