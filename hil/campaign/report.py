"""A campaign's results as CSV, and as an HTML report."""

import csv
import io
import math
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_tables.files import write_text
from flightsw.analysis.page import Page, new_figure
from hil.campaign.trials import Result, interval_pct

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RATES = ("solved", "wrong", "solved_unverified", "wrong_unverified")
_MARKERS = "osD^v<>PX*hp"


def row_of(result: Result) -> dict[str, object]:
    tally = result.tally
    row: dict[str, object] = {"sweep": result.point.sweep, "value": result.point.value, "method": result.method}
    row["trials"] = tally.trials
    for name in _RATES:
        rates = interval_pct(getattr(tally, name), tally.trials)
        row |= {f"{name}_{part}": round(rate, 3) for part, rate in zip(("pct", "low", "high"), rates, strict=True)}
    row["stars_named_pct"] = round(100 * tally.stars_named / max(tally.stars, 1), 2)
    row["median_us"], row["max_us"] = round(1e6 * median(tally.seconds), 1), round(1e6 * max(tally.seconds), 1)
    return {**row, "table_bytes": result.table_bytes}


def write_csv(path: Path, results: list[Result]) -> None:
    rows, text = [row_of(result) for result in results], io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def _sweep_figure(name: str, by_method: dict[str, list[Result]]) -> "Figure":
    figure = new_figure(6)
    plots = figure.subplot_mosaic([[*_RATES[:2], "time"], [*_RATES[2:], "key"]])
    for number, (method, all_results) in enumerate(by_method.items()):
        results = [result for result in all_results if result.point.sweep == name]
        values = [result.point.value for result in results]
        style: dict[str, Any] = {
            "color": f"C{number}" if number < 10 else "k",
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 4,
        }
        for rate in _RATES:
            middle, low, high = np.transpose([interval_pct(getattr(r.tally, rate), r.tally.trials) for r in results])
            plots[rate].errorbar(values, middle, abs(np.array([low, high]) - middle), linewidth=1, **style)
            stage = "before" if "unverified" in rate else "after"
            plots[rate].set(title=f"{rate.split('_')[0]} {stage} the verifier, %", xlabel=name)
        plots["time"].semilogy(values, [1e6 * median(r.tally.seconds) for r in results], label=method, **style)
    plots["time"].set(title="median time, microseconds", xlabel=name)
    plots["key"].legend(*plots["time"].get_legend_handles_labels(), loc="center", frameon=False)
    plots["key"].axis("off")
    return figure


def _sky_map(by_method: dict[str, list[Result]]) -> "Figure":
    columns = min(3, len(by_method))
    rows = math.ceil(len(by_method) / columns)
    figure = new_figure(rows * 6 / columns)
    for number, (method, results) in enumerate(by_method.items(), 1):
        plot = figure.add_subplot(rows, columns, number, projection="mollweide")
        ra, dec = np.radians([place for result in results for place in result.tally.failures]).reshape(-1, 2).T
        plot.scatter(np.pi - ra, dec, 4, "#c0271d", alpha=0.5, linewidths=0)
        plot.set(title=f"{method}: {len(ra)}", xticklabels=[], yticklabels=[])
        plot.grid(alpha=0.3)
    return figure


def write_html(path: Path, title: str, results: list[Result]) -> None:
    by_method = {result.method: [other for other in results if other.method == result.method] for result in results}
    page = Page(f"Campaign: {title}")
    page.text(
        f"{results[0].tally.trials} scenes at each point; bars are 95% Wilson intervals. Solved: three stars or more "
        "named, none wrongly. Before the verifier: the method's first proposal, taken as it is."
    )
    for name in dict.fromkeys(result.point.sweep for result in results):
        page.figure(name, _sweep_figure(name, by_method))
    page.figure("Where each method fails", _sky_map(by_method))
    page.text("Boresights of unsolved scenes over all points. Right ascension 12 h is central, and rises to the left.")
    page.text("All points", "h2")
    shown = ["sweep", "value", "method", *(f"{rate}_pct" for rate in _RATES), "median_us", "table_bytes"]
    page.table(
        [name.replace("_pct", " %").replace("_", " ") for name in shown],
        ([row_of(r)[n] for n in shown] for r in results),
    )
    page.save(path)
