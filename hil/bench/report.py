"""The HTML report of a bench run."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from firmware_tables.catalog import hipparcos
from flightsw.analysis.page import BLUE, ORANGE, Page, error_figure, new_figure
from flightsw.optics import rotation
from flightsw.optics.rotation import Quaternion
from hil.bench.log import MODE_NAMES, Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _errors(log: Log) -> "Figure":
    times = np.array([sample.message.time_s for sample in log.samples])
    valid = np.array([sample.message.valid for sample in log.samples])
    errors = np.array([sample.error_arcsec for sample in log.samples])
    sigmas = np.array([sample.sigma_arcsec for sample in log.samples])
    return error_figure(times, errors, sigmas, ~valid, ("valid", "coasting"))


def _timeline(log: Log) -> "Figure":
    figure = new_figure(6)
    modes, latency, focal = figure.subplots(3, sharex=True)
    times = [sample.message.time_s for sample in log.samples]
    modes.step(times, [MODE_NAMES[sample.message.mode] for sample in log.samples], where="post", color=BLUE)
    for fault in log.truth.scenario.link.faults:
        modes.axvspan(fault.at_s, fault.at_s + fault.for_s, color=ORANGE, alpha=0.25, linewidth=0)
        modes.annotate(fault.kind, (fault.at_s, 1.02), xycoords=("data", "axes fraction"), fontsize=8)
    valid = log.valid
    latency.plot([sample.message.time_s for sample in valid], [1e3 * log.latency_s(s) for s in valid], ".", color=BLUE)
    latency.set(ylabel="latency, ms", ylim=(0, None))
    focal.plot(times, [log.truth.camera(time).focal_length_px for time in times], color=ORANGE, label="true")
    focal.plot(times, [sample.message.focal_length_px for sample in log.samples], "--", color=BLUE, label="in use")
    focal.set(ylabel="focal length, px", xlabel="time, s")
    focal.ticklabel_format(axis="y", useOffset=False)
    focal.legend(frameon=False)
    return figure


def _sky_track(log: Log) -> "Figure":
    def pointing(quaternion: Quaternion) -> tuple[float, float]:
        return rotation.ra_dec_deg(rotation.matrix_of(quaternion)[:, 2])

    figure = new_figure(4.6)
    plot, stars = figure.subplots(), hipparcos(2026, 4.5)
    ra, dec = np.transpose([rotation.ra_dec_deg(star) for star in stars.directions])
    plot.scatter(ra, dec, s=(5 - stars.magnitudes) ** 2, color="0.6")
    plot.plot(
        *np.transpose([pointing(log.truth.attitude(sent.time_s)) for sent in log.sent]),
        "o",
        color=ORANGE,
        label="true",
    )
    reported = [pointing((s.message.x, s.message.y, s.message.z, s.message.w)) for s in log.valid]
    plot.plot(*np.transpose(reported), ".", color=BLUE, markersize=3, label="valid")
    plot.set(xlim=(360, 0), ylim=(-90, 90), xlabel="right ascension, degrees", ylabel="declination, degrees")
    plot.legend()
    return figure


def _alignment(log: Log) -> "Figure":
    figure = new_figure(3.2)
    plot, times = figure.subplots(), [one.time_s for one in log.alignments]
    turns = [rotation.turn_between(log.truth.mounting, (one.x, one.y, one.z, one.w)) for one in log.alignments]
    sigmas = [(one.sigma_x, one.sigma_y, one.sigma_z) for one in log.alignments]
    plot.semilogy(times, np.linalg.norm(turns, axis=1) / rotation.ARCSEC, ".", color=BLUE, label="error")
    plot.semilogy(times, 3 * np.linalg.norm(sigmas, axis=1) / rotation.ARCSEC, color=ORANGE, label="three sigma")
    plot.set(xlabel="time, s", ylabel="arcsec")
    plot.legend(frameon=False)
    return figure


def _add_head(page: Page, log: Log) -> None:
    scenario = log.truth.scenario
    page.text(f"{len(log.sent)} frames of simulated sky in {scenario.duration_s:g} s, at {scenario.link.baud:,} baud.")
    page.table(["check", "measured", "limit", ""], [check.cells for check in log.checks()])
    if log.valid:
        page.figure("Error against truth", _errors(log))
        page.figure("Modes, latency and calibration", _timeline(log))
        page.text("Latency runs from mid-exposure to the attitude's arrival at the host, and includes rendering.")
        page.figure("Sky track", _sky_track(log))
    if log.truth.head and log.alignments:
        page.figure("Alignment", _alignment(log))


def write_report(path: Path, logs: list[Log]) -> None:
    log, passed = logs[0], all(check.passed for one in logs for check in one.checks())
    page = Page(f"{'Passed' if passed else 'FAILED'}: {log.truth.scenario.title}")
    for head, one in enumerate(logs):
        if len(logs) > 1:
            page.text(f"Head {head}", "h1")
        _add_head(page, one)
    page.text("Events", "h2")
    page.text("\n".join(log.events), "pre")
    if log.health:
        page.text("Health", "h2")
        page.table(["counter", "value"], log.health.counters().items())
    page.save(path)
