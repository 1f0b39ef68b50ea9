"""The page of a report on a run."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flightsw.analysis.accuracy import Accuracy
from flightsw.analysis.figures import Errors, Figures
from flightsw.analysis.history import History
from flightsw.analysis.page import BLUE, ORANGE, Page, error_figure, new_figure
from flightsw.analysis.residual_map import Residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 6000  # in a plot
_STEPS = 1000  # along the time line
_EVENTS_SHOWN = 200
_TERMS = (
    "Each figure is one sigma, in arcseconds about the camera's axes, in the terms of ECSS-E-ST-60-20C. The noise "
    "equivalent angle is the temporal noise, measured from the differences between frames. The low-frequency error is "
    "the rest: the field-of-view and pixel spatial errors as the stars cross the sensor, and any thermo-elastic error. "
    "A constant was fitted to the truth, so the bias is not measured."
)


def write_page(path: Path, name: str, figures: Figures, history: History, errors: Errors | None) -> None:
    page = Page(f"Star tracker report: {name}")
    page.table(["run", ""], _facts(figures))
    page.figure("Time line", _time_line(history))
    shares = [[name, count, f"{100 * count / figures.frames:.2f}"] for name, count in figures.outcomes.items()]
    page.table(["outcome", "frames", "%"], shares)
    if errors and figures.filtered:
        _add_accuracy(page, figures, history, errors)
    if figures.residuals:
        page.figure("Residuals of the stars", _residuals(figures.residuals))
        rms_px, pattern_px = figures.residuals.rms_px, figures.residuals.pattern_px
        page.text(
            f"They are {rms_px:.3f} px rms on each axis, of which {pattern_px:.3f} px stays in place on the sensor."
        )
    _add_events(page, history)
    page.text("Findings", "h2")
    page.items(figures.findings)
    page.save(path)


def _facts(figures: Figures) -> list[list[str]]:
    facts = [
        ["First frame", figures.first_utc or "no date was known"],
        ["Length", f"{figures.duration_s:,.1f} s, {figures.frames:,} frames"],
        ["Valid", f"{figures.valid_pct:.2f}%"],
    ]
    if pointing := figures.median_pointing:
        facts.append(["Pointing", f"altitude {pointing.altitude_deg:.4f}, azimuth {pointing.azimuth_deg:.4f} degrees"])
    return facts


def _kinds(figures: Figures) -> dict[str, Accuracy]:
    return {name: one for name, one in (("single frames", figures.single), ("filtered", figures.filtered)) if one}


def _add_accuracy(page: Page, figures: Figures, history: History, errors: Errors) -> None:
    axes = [(kind, axis, one) for kind, accuracy in _kinds(figures).items() for axis, one in accuracy.axes.items()]
    page.text("Accuracy", "h2")
    page.text(f"The truth is {figures.truth_description} It covers {figures.compared_frames:,} valid frames.")
    sizes = [
        [kind, axis, *map(_rounded, (one.noise_equivalent_angle_arcsec, one.low_frequency_arcsec, one.total_arcsec))]
        for kind, axis, one in axes
    ]
    page.table(["attitude", "axis", "noise equivalent angle", "low-frequency error", "total"], sizes)
    page.text(_TERMS)
    page.figure("Error against the truth", _errors(history, errors))
    page.figure("Allan deviation", _allan(figures))
    page.text("Were sigma and the protection level honest?", "h2")
    honesty = [
        [kind, axis, f"{one.error_over_sigma:.2f}", f"{one.within_three_sigmas_pct:.1f}"] for kind, axis, one in axes
    ]
    page.table(["attitude", "axis", "error over sigma, rms", "within three sigmas, %"], honesty)
    page.text("An honest sigma gives 1 and 99.7%, or less and more if it also allows for a bias.")
    if levels := figures.median_protection_arcsec:
        usual = ", ".join(map(_rounded, levels))
        page.text(f"The median protection level was {usual} arcsec. Frames beyond theirs: {figures.beyond_protection}.")


def _rounded(arcsec: float) -> str:
    return f"{arcsec:,.0f}" if arcsec >= 100 else f"{arcsec:.3g}"


def _add_events(page: Page, history: History) -> None:
    page.text("Events", "h2")
    lines = [f"{time_s:10.1f} s  {one.kind}: {one.cause}" for time_s, one in history.events[:_EVENTS_SHOWN]]
    rest = Counter(one.kind for _, one in history.events[_EVENTS_SHOWN:])
    lines += [f"and {count} more of the kind {kind}" for kind, count in rest.items()]
    page.text("\n".join(lines) or "none", "pre")


def _time_line(history: History) -> "Figure":
    """Each row has a mark in every step of time that holds such a frame or event, so none is too brief to show."""
    times_s, rows = history.all_times_s, []
    for codes in (history.outcomes, history.modes):
        rows += [(history.names[code], times_s[codes == code]) for code in np.unique(codes).tolist()]
    for kind in dict.fromkeys(event.kind for _, event in history.events if event.kind != "mode"):
        rows.append((f"{kind} events", np.array([time_s for time_s, event in history.events if event.kind == kind])))
    figure, step_s = new_figure(1 + 0.25 * len(rows)), max(np.ptp(times_s), 1e-3) / _STEPS
    plot = figure.subplots()
    for place, (name, marks_s) in enumerate(rows):
        steps_s = np.unique((marks_s / step_s).round()) * step_s
        plot.vlines(steps_s, place - 0.35, place + 0.35, BLUE if name in ("valid", "TRACK") else ORANGE)
    plot.set_yticks(range(len(rows)), [name for name, _ in rows], parse_math=False)
    plot.set(xlabel="time, s", ylim=(len(rows) - 0.4, -0.6))
    return figure


def _errors(history: History, errors: Errors) -> "Figure":
    shown = slice(None, None, len(history.times_s) // _POINTS + 1)
    series = [errors.filtered[shown], *([] if errors.single is None else [errors.single[shown]])]
    times_s, sigmas = history.times_s[shown], history.filtered.sigmas_arcsec[shown].astype(float)
    is_single = np.arange(len(series) * len(times_s)) >= len(times_s)
    repeated = np.tile(times_s, len(series)), np.vstack(series).astype(float), np.tile(sigmas, (len(series), 1))
    return error_figure(*repeated, is_single, ("filtered", "single frames"))


def _allan(figures: Figures) -> "Figure":
    figure = new_figure(3.4)
    plots = figure.subplots(1, 3)
    for kind, accuracy in _kinds(figures).items():
        for plot, (axis, one) in zip(plots, accuracy.axes.items(), strict=True):
            deviations = np.maximum(one.allan_deviation_arcsec, 1e-4)
            plot.loglog(
                accuracy.allan_times_s, deviations, ".-", color=BLUE if kind == "filtered" else ORANGE, label=kind
            )
            plot.set(title=axis, xlabel="averaging time, s")
            plot.tick_params(axis="x", which="minor", labelbottom=False)
            plot.grid(True, which="both", alpha=0.3)
    plots[0].set_ylabel("arcsec")
    plots[0].legend(frameon=False)
    return figure


def _residuals(residuals: Residuals) -> "Figure":
    figure = new_figure(4.2)
    sensor, brightness = figure.subplots(1, 2, width_ratios=(3, 2))
    width, height = residuals.size_px
    if cells := residuals.over_sensor:
        x, y, right, down = np.transpose([(cell.x_px, cell.y_px, *cell.mean_px) for cell in cells])
        key_px = float(f"{max(residuals.rms_px, 1e-3):.1g}")
        arrows = sensor.quiver(x, y, right, down, color=BLUE, angles="xy", scale_units="xy", scale=16 * key_px / width)
        sensor.quiverkey(arrows, 0.85, 1.04, key_px, f"{key_px:g} px", labelpos="E")
    sensor.set(xlim=(0, width), ylim=(height, 0), aspect=1, xlabel="x, px", ylabel="y, px")
    sensor.set_title("mean, over the sensor", loc="left")
    steps = residuals.against_brightness
    brightness.plot([step.magnitude for step in steps], [step.rms_px for step in steps], "o-", color=BLUE)
    brightness.set(xlabel="measured magnitude", ylabel="rms on each axis, px", ylim=(0, None))
    brightness.set_title("against brightness", loc="left")
    return figure
