"""Many flights on all cores, and what they add up to."""

import math
import multiprocessing
import signal
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from firmware_tables.build import with_progress
from hil.faults.flight import FlightResult, fly, fly_cluster, tables_of
from hil.faults.heads import draw_cluster
from hil.faults.plan import ALL_CAMERAS, draw_plan

FLIGHTS_A_SEED = 1_000_000  # flight numbers of campaign S start at S times this


@dataclass
class Count:
    frames: int = 0
    flights: int = 0

    def add(self, frames: int) -> None:
        self.frames, self.flights = self.frames + frames, self.flights + (frames > 0)

    def __str__(self) -> str:
        return f"{self.frames:12,} frames in {self.flights:5,} flights"


@dataclass
class Totals:
    flights: int = 0
    frames: int = 0
    valid: int = 0
    wrong: Count = field(default_factory=Count)
    unprotected: Count = field(default_factory=Count)
    wrong_apart: Count = field(default_factory=Count)
    unprotected_apart: Count = field(default_factory=Count)
    sound_gyros_rejected: int = 0
    hidden: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)

    def add(self, result: FlightResult) -> None:
        counted, apart = ([miss for miss in result.misses if bool(miss.hidden) is kind] for kind in (False, True))
        self.flights += 1
        self.frames += result.frames
        self.valid += result.valid
        self.wrong.add(sum(miss.is_wrong for miss in counted))
        self.unprotected.add(sum(miss.is_unprotected for miss in counted))
        self.wrong_apart.add(sum(miss.is_wrong for miss in apart))
        self.unprotected_apart.add(sum(miss.is_unprotected for miss in apart))
        self.sound_gyros_rejected += result.sound_gyro_rejected
        self.hidden.update(miss.hidden for miss in apart if miss.hidden)
        self.reasons += result.reasons


def upper_bound(failures: int, trials: int) -> float:
    """The rate at which so few failures would be seen only one time in twenty, by Poisson's law."""
    low, high = 0.0, 2.0 * failures + 10
    for _ in range(60):
        mean = (low + high) / 2
        chance = sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(failures + 1))
        low, high = (mean, high) if chance > 0.05 else (low, mean)
    return high / max(trials, 1)


def _fly(heads: int, seed: int) -> FlightResult:
    return fly(draw_plan(seed)) if heads == 1 else fly_cluster(draw_cluster(seed, heads))


def run_flights(frames: int, seed: int, jobs: int | None, heads: int = 1) -> Iterator[FlightResult]:
    """Flights in order, until that many frames have been sent. The results do not depend on `jobs`."""
    for camera in ALL_CAMERAS:
        tables_of(camera.width, camera.focal_length_px)
    seeds = range(seed * FLIGHTS_A_SEED, (seed + 1) * FLIGHTS_A_SEED)
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for result in with_progress(
            pool.imap(partial(_fly, heads), seeds[: frames // 100 + 1], 4), "Flights", frames // 900 + 1
        ):
            yield result
            if (frames := frames - result.frames) <= 0:
                return
