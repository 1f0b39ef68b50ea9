"""The bench's terminal view: a live panel, or a line a second when the output is not a terminal."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.text import Text

from flightsw.cli.console import emit, printable
from hil.bench.log import MODE_NAMES, Log, Sample

_HEADING = f"{'time s':>8}  {'mode':12} {'valid':5} {'stars':>5}  {'error x, y, roll (arcsec)':>26}  {'sigma':>20}"


def _row(sample: Sample) -> str:
    message, known = sample.message, not math.isnan(sample.error_arcsec[0])
    error = " ".join(f"{part:8.1f}" for part in sample.error_arcsec) if known else "-"
    sigma = " ".join(f"{part:6.1f}" for part in sample.sigma_arcsec) if known else "-"
    state = f"{MODE_NAMES[message.mode]:12} {'yes' if message.valid else 'no':5} {message.stars:5}"
    return f"{message.time_s:8.1f}  {state}  {error:>26}  {sigma:>20}"


def _panel(log: Log) -> Panel:
    scenario, health = log.truth.scenario, log.health
    rows = [Text(_row(sample), "green" if sample.message.valid else "yellow") for sample in log.samples[-5:]]
    link = f"packets {health.camera_packets}, corrupt {health.corrupt_packets}" if health else "starting"
    events = [Text(printable(event), "cyan") for event in log.events[-8:]]
    bar = ProgressBar(scenario.duration_s, log.sent[-1].time_s if log.sent else 0)
    body = Group(bar, Text(), Text(_HEADING, "bold"), *rows, Text(link), *events)
    return Panel(body, title=Text(printable(scenario.title)))


class _Printer:
    def __init__(self, log: Log) -> None:
        self._log, self._samples, self._events, self._printed_s = log, 0, 0, -math.inf
        emit(_HEADING)

    def __call__(self) -> None:
        samples, events = self._log.samples[self._samples :], self._log.events[self._events :]
        if not samples:
            return
        for event in events:
            emit(f"  {printable(event)}")
        if events or samples[-1].message.time_s >= self._printed_s + 0.999:
            self._printed_s = samples[-1].message.time_s
            emit(_row(samples[-1]))
        self._samples, self._events = len(self._log.samples), len(self._log.events)


@contextmanager
def live_view(log: Log) -> Iterator[Callable[[], None]]:
    """Gives the function to call whenever the log may have grown."""
    console = Console()
    if not console.is_terminal:
        yield _Printer(log)
        return
    drawn_s = 0.0

    def draw() -> None:
        nonlocal drawn_s
        if time.monotonic() - drawn_s > 0.2:
            drawn_s = time.monotonic()
            live.update(_panel(log), refresh=True)

    with Live(_panel(log), console=console, auto_refresh=False) as live:
        yield draw
