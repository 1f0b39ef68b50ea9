"""Many rotations at once: arrays whose last axis is a quaternion [x, y, z, w], or a rotation vector."""

import numpy as np
from numpy.typing import ArrayLike

from flightsw.optics.rotation import Doubles


def products(first: ArrayLike, second: ArrayLike) -> Doubles:
    (a, b, c, d), (x, y, z, w) = np.moveaxis(np.asarray(first), -1, 0), np.moveaxis(np.asarray(second), -1, 0)
    parts = [
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    ]
    return np.stack(parts, axis=-1)


def inverses(quaternions: ArrayLike) -> Doubles:
    return np.asarray(np.multiply(quaternions, (-1, -1, -1, 1)), float)


def from_turns(turns_rad: ArrayLike) -> Doubles:
    turns = np.asarray(turns_rad, float)
    angles = np.linalg.norm(turns, axis=-1, keepdims=True)
    return np.concatenate([turns * np.sinc(angles / (2 * np.pi)) / 2, np.cos(angles / 2)], axis=-1)


def turns_between(starts: ArrayLike, ends: ArrayLike) -> Doubles:
    """The rotation vectors, each in its start's own frame, that lead to the ends."""
    between = products(inverses(starts), ends)
    sines = np.maximum(np.linalg.norm(between[..., :3], axis=-1, keepdims=True), 1e-300)
    angles = np.copysign(2 * np.arctan2(sines, abs(between[..., 3:])), between[..., 3:])
    turns: Doubles = between[..., :3] * (angles / sines)
    return turns


def applied(quaternions: ArrayLike, vectors: ArrayLike) -> Doubles:
    parts, given = np.asarray(quaternions, float), np.asarray(vectors, float)
    twice = 2 * np.cross(parts[..., :3], given)
    turned: Doubles = given + parts[..., 3:] * twice + np.cross(parts[..., :3], twice)
    return turned


def best_rotation(vectors: Doubles, targets: Doubles) -> Doubles:
    """The quaternion that best turns these vectors onto their targets. They may all lie along one line."""
    given, wanted = (np.pad(one, ((0, 0), (0, 1))) for one in (vectors, targets))
    misfits = np.array([(products(part, given) - products(wanted, part)).ravel() for part in np.eye(4)])
    return np.asarray(np.linalg.eigh(misfits @ misfits.T)[1][:, 0], float)


def mean_of(quaternions: Doubles) -> Doubles:
    """Markley's: it does not depend on their signs."""
    return np.asarray(np.linalg.eigh(quaternions.T @ quaternions)[1][:, -1], float)


def interpolated(times_s: Doubles, quaternions: Doubles, wanted_s: Doubles) -> Doubles:
    """At a steady rate between each two. The times must rise."""
    before = np.clip(np.searchsorted(times_s, wanted_s) - 1, 0, len(times_s) - 2)
    shares = (wanted_s - times_s[before]) / (times_s[before + 1] - times_s[before])
    steps = turns_between(quaternions[before], quaternions[before + 1])
    return products(quaternions[before], from_turns(steps * shares[:, None]))


def accumulated(steps: Doubles) -> Doubles:
    """The attitude after each of these turns, taken one after another in the body's own frame."""
    totals, reach = steps.copy(), 1
    while reach < len(totals):
        totals[reach:] = products(totals[:-reach], totals[reach:])
        reach *= 2
    return totals
