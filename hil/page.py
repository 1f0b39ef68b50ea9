"""Self-contained HTML reports, with their plots inline."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from firmware_tables.errors import import_extra
from firmware_tables.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; color: #1c2430 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.9em; border-bottom: 1px solid #d8dde4; text-align: left }
img { width: 100% } pre { background: #f3f5f8; padding: 1em; overflow: auto; max-height: 24em }
.pass { color: #137a3a } .FAIL { color: #c0271d; font-weight: bold }
"""


def require_plotting() -> None:
    """Called before a long run, so that a missing library is not found only at its end."""
    import_extra("matplotlib.figure", "report", "an HTML report")


def new_figure(height_in: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(10, height_in), layout="constrained")


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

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
