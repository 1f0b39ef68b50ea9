"""Self-contained HTML reports, with their plots inline."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import import_extra
from firmware_tables.files import write_text
from flightsw.optics.rotation import Doubles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, PALE_BLUE = "#1f6fb2", "#e08a1e", "#d5e3f1"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #1c2430 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.9em; border-bottom: 1px solid #d8dde4; text-align: left }
li { margin: 0.4em 0 } img { width: 100% } pre { background: #f3f5f8; padding: 1em; overflow: auto; max-height: 24em }
.pass { color: #137a3a } .FAIL { color: #c0271d; font-weight: bold }
"""


def require_plotting() -> None:
    """Called before a long run, so that a missing library is not found only at its end."""
    import_extra("matplotlib.figure", "report", "an HTML report")


def new_figure(height_in: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(10, height_in), layout="constrained")


def error_figure(
    times_s: Doubles, errors: Doubles, sigmas: Doubles, is_marked: NDArray[np.bool_], names: tuple[str, str]
) -> "Figure":
    """Errors in arcseconds on three axes, with their three sigmas. `names` are of the plain points, and the marked."""
    figure, bounds = new_figure(5.5), np.where(np.isnan(errors), np.nan, 3 * sigmas)
    plots, is_plain = figure.subplots(3, sharex=True), ~is_marked
    for plot, name, error, bound in zip(plots, ("x", "y", "roll"), errors.T, bounds.T, strict=True):
        plot.fill_between(times_s[is_plain], -bound[is_plain], bound[is_plain], color=PALE_BLUE, label="three sigma")
        plot.plot(times_s[is_marked], error[is_marked], ".", color=ORANGE, markersize=2, label=names[1])
        plot.plot(times_s[is_plain], error[is_plain], ".", color=BLUE, markersize=3, label=names[0])
        usual = np.nan_to_num([bound[is_plain], abs(error[is_plain])])
        reach = 1.5 * max(np.percentile(usual[0], 90), np.percentile(usual[1], 99), 1e-3)
        plot.set(ylabel=f"{name}, arcsec", ylim=(-reach, reach))
    plots[-1].set_xlabel("time, s")
    figure.legend(
        *plots[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False, markerscale=3
    )
    return figure


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>")

    def table(self, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def cell(value: object) -> str:
            return f"<td class={value}>{value}</td>" if value in ("pass", "FAIL") else f"<td>{escape(str(value))}</td>"

        head = "".join(f"<th>{escape(name)}</th>" for name in heading)
        body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
        self._parts.append(f"<table><tr>{head}</tr>{body}</table>")

    def figure(self, heading: str, figure: "Figure") -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        self.text(heading, "h2")
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(heading)}" src="data:image/png;base64,{data}">')

    def save(self, path: Path) -> None:
        head = (
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{self._title}</title><style>{_STYLE}</style>'
        )
        write_text(path, "\n".join([head, *self._parts, "</html>\n"]))
