"""All the numbers of a report on a run. They are written as JSON, and the page is drawn from them."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from flightsw.analysis.accuracy import FILTER_MEMORY, Accuracy, accuracy_of
from flightsw.analysis.history import History
from flightsw.analysis.residual_map import Residuals
from flightsw.analysis.truth import Truth, choose_truth
from flightsw.optics.observer import utc_text

FORMAT_VERSION = 1
LEAST_FRAMES = 6  # valid ones, for any figure of accuracy


class Move(msgspec.Struct):
    time_s: float
    arcsec: float


class Pointing(msgspec.Struct):
    altitude_deg: float
    azimuth_deg: float


class Figures(msgspec.Struct):
    format: int
    first_utc: str | None
    duration_s: float
    frames: int
    valid_pct: float
    outcomes: dict[str, int]  # "valid", or the reason
    modes: dict[str, int]
    events: dict[int, int]  # by number
    clock_restarts: int
    residuals: Residuals | None
    truth: str | None = None
    truth_description: str | None = None
    moves: list[Move] = []
    clock_error_s: float = 0.0
    is_blind_about_pole: bool = False
    median_pointing: Pointing | None = None
    compared_frames: int = 0
    single: Accuracy | None = None
    filtered: Accuracy | None = None
    median_protection_arcsec: list[float] | None = None
    beyond_protection: int = 0
    findings: list[str] = []


class Errors(NamedTuple):
    """In arcseconds, for each valid frame; NaN where there is no truth."""

    single: NDArray[np.float32] | None
    filtered: NDArray[np.float32]


def figures_of(
    history: History, residuals: Residuals | None, wanted_truth: str, reference: Path | None
) -> tuple[Figures, Errors | None]:
    times_s, zero_s = history.all_times_s, history.unix_at_zero_s
    figures = Figures(
        format=FORMAT_VERSION,
        first_utc=None if zero_s is None else utc_text(zero_s + times_s[0]),
        duration_s=float(times_s[-1] - times_s[0]),
        frames=len(times_s),
        valid_pct=100 * len(history.times_s) / len(times_s),
        outcomes=_counts(history.outcomes, history.names),
        modes=_counts(history.modes, history.names),
        events=dict(Counter(event.number for _, event in history.events)),
        clock_restarts=history.clock_restarts,
        residuals=residuals,
    )
    if len(history.times_s) < LEAST_FRAMES:
        return figures, None
    truth = choose_truth(history, wanted_truth, reference)
    single = truth.errors_arcsec(history.single.quaternions) if history.single else None
    errors = Errors(single, truth.errors_arcsec(history.filtered.quaternions))
    _add_truth(figures, history, truth)
    _add_accuracy(figures, history, errors)
    return figures, errors if figures.filtered else None


def _counts(codes: NDArray[np.uint8], names: list[str]) -> dict[str, int]:
    counts = Counter({names[code]: count for code, count in enumerate(np.bincount(codes).tolist()) if count})
    return dict(counts.most_common())


def _add_truth(figures: Figures, history: History, truth: Truth) -> None:
    figures.truth, figures.truth_description = truth.kind, truth.description
    figures.moves = [Move(*move) for move in truth.moves]
    figures.clock_error_s, figures.is_blind_about_pole = truth.clock_error_s, truth.is_blind_about_pole
    if truth.kind == "earth" and len(pointings := history.pointings_deg):
        azimuths_deg = (pointings[:, 1] - pointings[0, 1] + 180) % 360 - 180 + pointings[0, 1]
        figures.median_pointing = Pointing(float(np.median(pointings[:, 0])), float(np.median(azimuths_deg) % 360))


def _add_accuracy(figures: Figures, history: History, errors: Errors) -> None:
    known = np.isfinite(errors.filtered).all(axis=1)
    figures.compared_frames, period_s = int(known.sum()), float(np.median(np.diff(history.times_s)))
    if figures.compared_frames < LEAST_FRAMES:
        return
    if history.single and errors.single is not None:
        figures.single = accuracy_of(errors.single[known], history.single.sigmas_arcsec[known], period_s, 1)
    # The filter forgets within a minute or so, however few frames that is.
    lag = int(np.clip(2 * FILTER_MEMORY / period_s, 1, FILTER_MEMORY))
    figures.filtered = accuracy_of(errors.filtered[known], history.filtered.sigmas_arcsec[known], period_s, lag)
    if np.isfinite(protections := history.protections_arcsec[known]).all():
        figures.median_protection_arcsec = np.median(protections, axis=0).tolist()
        figures.beyond_protection = int((abs(errors.filtered[known]) > protections).any(axis=1).sum())
