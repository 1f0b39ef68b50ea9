"""A flight with several heads: each has its own camera, clock and faults, and they take turns on one body."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles, Triple
from hil.faults.motion import Craft, Motion, matrices_of
from hil.faults.plan import HOST_FAULTS, Plan, draw_plan, log_between, unit_vector

_FRAMES = 500  # of each head
_OF_THE_CRAFT = ("period_s", "rate_deg_s", "slews", "flexure", "gyro", "has_date")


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
    """The first head's plan also gives the craft's motion, its gyro and the host's faults."""

    heads: tuple[Plan, ...]
    errors: tuple[Triple, ...]  # of each mounting, in radians about the body's axes
    drifts: tuple[Triple, ...]  # the same, in each second
    upsets: tuple[Upset, ...] = ()

    @property
    def craft(self) -> Plan:
        """The plan of the motion, gyro and host, with a frame for each frame of any head."""
        first, count = self.heads[0], len(self.heads)
        faults = tuple(
            fault._replace(first=fault.first * count, stop=fault.stop * count)
            for fault in first.faults
            if fault.kind in HOST_FAULTS
        )
        return dataclasses.replace(first, frames=first.frames * count, period_s=first.period_s / count, faults=faults)

    def motions(self, craft: Craft) -> list[Motion]:
        """The craft's motion as each head sees it."""
        body_to_first = rotation.matrix_of(self.heads[0].camera.mounting_quaternion).T
        motions = []
        for head, plan in enumerate(self.heads):
            first_s = head * plan.period_s / len(self.heads)
            times_s = first_s + np.arange(plan.frames) * plan.period_s
            mountings = matrices_of(self.errors[head] + np.outer(times_s, self.drifts[head]))
            mountings = mountings @ rotation.matrix_of(plan.camera.mounting_quaternion)
            for upset in self.upsets:
                if upset.head == head:
                    mountings[upset.first : upset.stop] = upset.turn @ mountings[upset.first : upset.stop]
            motions.append(Motion(plan, craft, first_s, body_to_first @ mountings))
        return motions

    def describe(self) -> str:
        upsets = [
            f"head {one.head} turned by {math.degrees(one.size_rad):.3f} degrees from {one.first} to {one.stop}"
            for one in self.upsets
        ]
        return "\n".join([*(f"head {head}: {plan.describe()}" for head, plan in enumerate(self.heads)), *upsets])


def knock(head: int, first: int, stop: int, turn_rad: Triple) -> Upset:
    return Upset(head, first, stop, matrices_of(np.array([turn_rad]))[0])


def draw_cluster(seed: int, count: int) -> Cluster:
    rng, first = np.random.default_rng([seed, 4]), draw_plan(seed)
    frames, heads = min(first.frames, _FRAMES), list[Plan]()
    for head in range(count):
        plan = first if head == 0 else draw_plan(int(rng.integers(10**12, 10**13)))
        while plan.content != "spots" and plan.frames < frames:
            plan = draw_plan(plan.seed + 1)
        faults = [fault for fault in plan.faults if fault.first < frames and not (head and fault.kind in HOST_FAULTS)]
        shared = {name: getattr(first, name) for name in _OF_THE_CRAFT}
        jitter_s = plan.jitter_s * min(first.period_s / plan.period_s, 1)
        heads.append(dataclasses.replace(plan, frames=frames, faults=tuple(faults), jitter_s=jitter_s, **shared))
    errors = [unit_vector(rng, math.radians(log_between(0.001, 1, rng.random())) * bool(head)) for head in range(count)]
    drifts = [unit_vector(rng, log_between(0.001, 0.3, rng.random()) * ARCSEC * bool(head)) for head in range(count)]
    upsets, begins = [], int(rng.integers(frames))
    ends, (one, other) = begins + round(log_between(5, 2 * frames, rng.random())), rng.permutation(count)[:2].tolist()
    if (draw := rng.random()) < 0.3:
        upsets = [knock(one, begins, ends, unit_vector(rng, math.radians(log_between(0.003, 4, rng.random()))))]
    elif draw < 0.4:
        ours, theirs = (rotation.matrix_of(heads[head].camera.mounting_quaternion) for head in (one, other))
        upsets = [Upset(one, begins, ends, theirs @ ours.T), Upset(other, begins, ends, ours @ theirs.T)]
    return Cluster(tuple(heads), tuple(errors), tuple(drifts), tuple(upsets))
