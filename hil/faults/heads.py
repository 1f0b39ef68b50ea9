"""A flight with several heads: each has its own camera, clock and faults, and they take turns on one body."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.faults.motion import Motion
from hil.faults.plan import HOST_FAULTS, Fault, Plan, draw_plan, log_between, unit_vector

_FRAMES = 500  # of each head


@dataclass(frozen=True)
class Upset:
    """From `first` to `stop`, in that head's frames, it is knocked on its mounting, or looks along another's."""

    head: int
    first: int
    stop: int
    turn: Doubles  # about the body's axes, as a matrix

    @property
    def size_rad(self) -> float:
        return math.acos(min(max((self.turn.trace() - 1) / 2, -1), 1))


@dataclass(frozen=True)
class Cluster:
    """`craft` is the plan of the motion, gyro and host. It has a frame for each of any head, on the first's axes."""

    craft: Plan
    heads: tuple[Plan, ...]
    errors: tuple[Doubles, ...]  # of each mounting, about the body's axes
    drifts: tuple[Doubles, ...]  # the same, in each second
    upsets: tuple[Upset, ...]

    def describe(self) -> str:
        upsets = [
            f"head {one.head} turned by {math.degrees(one.size_rad):.3f} degrees from {one.first} to {one.stop}"
            for one in self.upsets
        ]
        return "\n".join([*(f"head {head}: {plan.describe()}" for head, plan in enumerate(self.heads)), *upsets])


def _matrix(turn: Doubles) -> Doubles:
    return rotation.matrix_of(rotation.turned(rotation.IDENTITY, turn))


def draw_cluster(seed: int, count: int) -> Cluster:
    rng, first = np.random.default_rng([seed, 4]), draw_plan(seed)
    frames, heads = min(first.frames, _FRAMES), list[Plan]()
    for head in range(count):
        plan = first if head == 0 else draw_plan(int(rng.integers(10**12, 10**13)))
        while plan.content != "spots" and plan.frames < frames:
            plan = draw_plan(plan.seed + 1)
        faults = tuple(fault for fault in plan.faults if fault.kind not in HOST_FAULTS and fault.first < frames)
        shared = {"period_s": first.period_s, "has_gyro": first.has_gyro, "has_date": first.has_date}
        heads.append(dataclasses.replace(plan, frames=frames, faults=faults, **shared))  # type: ignore[arg-type]
    scaled = [
        Fault(fault.kind, fault.first * count, fault.stop * count, fault.size, fault.direction)
        for fault in first.faults
        if fault.kind in HOST_FAULTS and fault.first < frames
    ]
    craft = dataclasses.replace(first, frames=frames * count, period_s=first.period_s / count, faults=tuple(scaled))
    errors = [
        bool(head) * math.radians(log_between(0.001, 1, rng.random())) * unit_vector(rng) for head in range(count)
    ]
    drifts = [bool(head) * log_between(0.001, 0.3, rng.random()) * ARCSEC * unit_vector(rng) for head in range(count)]
    upsets, begins = [], int(rng.integers(frames))
    ends, (one, other) = begins + round(log_between(5, 2 * frames, rng.random())), rng.permutation(count)[:2].tolist()
    if (draw := rng.random()) < 0.3:
        upsets = [
            Upset(one, begins, ends, _matrix(math.radians(log_between(0.003, 4, rng.random())) * unit_vector(rng)))
        ]
    elif draw < 0.4:
        ours, theirs = (rotation.matrix_of(heads[head].camera.mounting_quaternion) for head in (one, other))
        upsets = [Upset(one, begins, ends, theirs @ ours.T), Upset(other, begins, ends, ours @ theirs.T)]
    return Cluster(craft, tuple(heads), tuple(errors), tuple(drifts), tuple(upsets))


class HeadMotion(Motion):
    """The craft's motion as one head sees it, at that head's own frames."""

    def __init__(self, cluster: Cluster, craft: Motion, head: int) -> None:
        plan, count = cluster.heads[head], len(cluster.heads)
        first = rotation.matrix_of(cluster.craft.camera.mounting_quaternion)
        frames = np.arange(plan.frames) * count + head
        self.samples_a_frame, self.times_s = 1, frames * cluster.craft.period_s
        self.bodies: Doubles = craft.attitudes[frames] @ first.T
        errors = np.array([_matrix(cluster.errors[head] + cluster.drifts[head] * time_s) for time_s in self.times_s])
        mountings = errors @ rotation.matrix_of(plan.camera.mounting_quaternion)
        for upset in cluster.upsets:
            if upset.head == head:
                mountings[upset.first : upset.stop] = upset.turn @ mountings[upset.first : upset.stop]
        self.attitudes = self.bodies @ mountings
        self.rates = np.einsum("fij,fi->fj", mountings, craft.rates[frames * craft.samples_a_frame] @ first.T)
