"""Judging a closed-loop flight, and its HTML report."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flightsw.analysis.page import BLUE, ORANGE, Page, new_figure
from hil.bench.log import Check
from hil.closed_loop.flight import Sample
from hil.closed_loop.mission import HOLD_LIMIT_DEG, HOLD_S, OCCULTATION_S, SLEW_S

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIMIT_ARCSEC = 3600 * HOLD_LIMIT_DEG


def _pointing_arcsec(samples: list[Sample]) -> list[float]:
    return [math.hypot(*sample.pointing_error_arcsec) for sample in samples]


def figures(samples: list[Sample]) -> dict[str, float]:
    """Settled means within the limit from then until the slew. The hold runs from after the slew to the end."""
    held, first = [one for one in samples if one.time_s >= HOLD_S], [one for one in samples if one.time_s < SLEW_S]
    unsettled = [one.time_s for one, error in zip(first, _pointing_arcsec(first), strict=True) if error > _LIMIT_ARCSEC]
    return {
        "detumbled, s": next((one.time_s for one in samples if one.phase == "pointing"), math.inf),
        "settled, s": max(unsettled, default=0.0),
        "pointing rms in hold, arcsec": math.sqrt(np.mean(np.square(_pointing_arcsec(held)))),
        "pointing worst in hold, arcsec": max(_pointing_arcsec(held)),
        "knowledge rms in hold, arcsec": math.sqrt(np.mean([one.knowledge_error_arcsec**2 for one in held])),
    }


def checks(samples: list[Sample]) -> list[Check]:
    late = [one for one in samples if one.time_s > OCCULTATION_S + 10 and one.head == 0]
    wrong = sum(one.valid and one.knowledge_error_arcsec > min(max(10 * one.sigma_arcsec, 30), 1800) for one in samples)
    return [
        Check(
            "pointing worst in hold, arcsec", figures(samples)["pointing worst in hold, arcsec"], _LIMIT_ARCSEC, False
        ),
        Check("first head occulted at the end, %", 100 * float(np.mean([one.blinded for one in late])), 100, True),
        Check("wrong frames marked valid", wrong, 0, False),
    ]


def _history(samples: list[Sample], ideal: list[Sample]) -> "Figure":
    figure, times = new_figure(9), [one.time_s for one in samples]
    rate, pointing, knowledge, heads = figure.subplots(4, sharex=True, height_ratios=[2, 3, 3, 1])
    for flown, label, colour in (
        (ideal, "steered by the truth", ORANGE),
        (samples, "steered by the tracker", BLUE),
    ):
        rate.plot(times, [one.rate_deg_s for one in flown], color=colour)
        pointing.semilogy(times, _pointing_arcsec(flown), color=colour, label=label, linewidth=1)
    pointing.axhline(_LIMIT_ARCSEC, color="0.4", linestyle=":", label=f"{HOLD_LIMIT_DEG:g} degree")
    knowledge.semilogy(times, [3 * one.sigma_arcsec for one in samples], color="#d5e3f1", label="three sigma")
    knowledge.semilogy(times, [one.knowledge_error_arcsec for one in samples], ".", markersize=1, label="error")
    for test, label, colour in (
        (lambda one: one.valid, "valid", "#137a3a"),
        (lambda one: one.blinded, "blinded", "0.5"),
    ):
        chosen = list(filter(test, samples))
        heads.plot([one.time_s for one in chosen], [one.head for one in chosen], "|", color=colour, label=label)
    rate.set(ylabel="rate, deg/s")
    pointing.set(ylabel="pointing error, arcsec", ylim=(0.03, None))
    knowledge.set(ylabel="knowledge error, arcsec", ylim=(0.1, 1e4))
    heads.set(ylabel="head", yticks=[0, 1], ylim=(-0.7, 2.4), xlabel="time, s")
    for plot in (pointing, knowledge, heads):
        plot.legend(frameon=False, loc="upper right", ncols=3)
    return figure


def write_report(path: Path, seed: int, samples: list[Sample], ideal: list[Sample]) -> None:
    page = Page(f"{'Passed' if all(check.passed for check in checks(samples)) else 'FAILED'}: closed loop, seed {seed}")
    page.text(
        f"A tumble, pointing, a slew at {SLEW_S:g} s, and the Earth over the first head from {OCCULTATION_S:g} s."
    )
    page.table(["check", "measured", "limit", ""], [check.cells for check in checks(samples)])
    rows = [(name, f"{value:.3g}", f"{figures(ideal)[name]:.3g}") for name, value in figures(samples).items()]
    page.table(["figure", "steered by the tracker", "steered by the truth"], rows)
    page.figure("Pointing and knowledge", _history(samples, ideal))
    page.save(path)
