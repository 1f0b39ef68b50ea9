"""Running a campaign on all cores. Every method sees the same scenes, whatever the number of cores."""

import math
import multiprocessing
import signal
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_tables.build import with_progress
from flightsw.optics import rotation
from flightsw.solving.solver import Solver
from flightsw.solving.tables import tables_for
from hil.campaign.conditions import Plan, Point
from hil.campaign.scenes import SceneMaker

_BATCH = 100
_Z = 1.96


class _OpenSolver(Solver):
    def first_proposal(self) -> NDArray[np.int64]:
        """For the latest frame: what the method would have answered with no verifier."""
        return self._ladder.kernels[0].first_proposal()


@dataclass
class Tally:
    trials: int = 0
    solved: int = 0
    wrong: int = 0
    solved_unverified: int = 0
    wrong_unverified: int = 0
    stars: int = 0
    stars_named: int = 0
    seconds: list[float] = field(default_factory=list)
    failures: list[tuple[float, float]] = field(default_factory=list)  # right ascension and declination

    def absorb(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Result(NamedTuple):
    point: Point
    method: str
    tally: Tally
    table_bytes: int


def interval_pct(hits: int, trials: int) -> tuple[float, float, float]:
    """A rate and its 95% Wilson interval."""
    middle, scale = (hits + _Z**2 / 2) / (trials + _Z**2), _Z / (trials + _Z**2)
    reach = scale * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4)
    return 100 * hits / trials, 100 * max(middle - reach, 0), 100 * min(middle + reach, 1)


def _run_batch(job: tuple[int, Point, tuple[str, ...], list[int], int]) -> tuple[int, list[Tally]]:
    number, point, methods, seed, count = job
    conditions, rng = point.conditions, np.random.default_rng(seed)
    maker = SceneMaker(conditions)
    scenes = [maker.make(rng) for _ in range(count)]
    tallies = []
    for method in methods:
        solver, tally = _OpenSolver(conditions.camera, method), Tally()
        for scene in scenes:
            began = time.perf_counter()
            solution = solver.solve(scene.spots)
            seconds = time.perf_counter() - began
            solved, wrong, named = scene.judge(solution.hip, conditions.noise_px)
            unverified = scene.judge(solver.first_proposal(), conditions.noise_px)[:2]
            failures = [] if solved else [rotation.ra_dec_deg(rotation.matrix_of(scene.quaternion)[:, 2])]
            tally.absorb(Tally(1, solved, wrong, *unverified, int(scene.is_star.sum()), named, [seconds], failures))
        tallies.append(tally)
    return number, tallies


def _table_bytes(point: Point, method: str) -> int:
    """Builds the image too. Every image holds NDSIA's triangles, which count only against those that read them."""
    sections = tables_for(point.conditions.camera, method).sections
    unused = () if method in ("auto", "ndsia") else ("dihedral.",)
    return sum(section.size_bytes for section in sections if not section.name.startswith(unused))


def run_campaign(plan: Plan, trials: int, seed: int, jobs: int | None) -> list[Result]:
    results = [[Result(p, method, Tally(), _table_bytes(p, method)) for method in plan.methods] for p in plan.points]
    batches = [
        (number, point, plan.methods, [seed, number, start], min(_BATCH, trials - start))
        for number, point in enumerate(plan.points)
        for start in range(0, trials, _BATCH)
    ]
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for number, tallies in with_progress(pool.imap(_run_batch, batches), "Trials", len(batches)):
            for result, tally in zip(results[number], tallies, strict=True):
                result.tally.absorb(tally)
    return [result for row in results for result in row]
