import sys
from collections.abc import Sequence
from pathlib import Path

import click

from firmware_tables.errors import InputError
from firmware_tables.files import replacing
from flightsw.analysis.page import require_plotting
from flightsw.cli.console import emit, printable, protect
from flightsw.cli.options import PATH
from flightsw.config import require_range
from hil.bench.log import Log
from hil.bench.report import write_report
from hil.bench.rig import Board, play
from hil.bench.view import live_view
from hil.scenario import load_scenario, scenario_path, shipped_names
from hil.sky.simulator import Simulator
from hil.sky.truth import Truth

FAILED = 1


@click.command()
def demo() -> None:
    """Watch the flight software go from lost to tracking on an emulated camera."""
    _bench("demo", None, None, 115_200)


@click.command()
@click.argument("scenario")
@click.option("--report", type=PATH, help="HTML report to write. Default: SCENARIO.html in the current folder.")
@click.option("--no-report", is_flag=True, help="Do not write a report.")
@click.option("--port", multiple=True, help="For a board: the port wired to its camera link, once for each head.")
@click.option("--host", help="For a board: the port wired to its host link.")
@click.option(
    "--host-baud", type=click.IntRange(1200), default=115200, show_default=True, help="The host link's speed."
)
def run(
    scenario: str, report: Path | None, no_report: bool, port: Sequence[str], host: str | None, host_baud: int
) -> None:
    """Play a scenario against `flightsw run`, here or on a board, and judge it by the scenario's limits.

    SCENARIO: a scenario file, or the name of a shipped one.
    """
    if bool(port) != (host is not None):
        raise InputError("a board needs both --port and --host")
    path = None if no_report else report or Path(f"{scenario_path(scenario).stem}.html")
    _bench(scenario, path, Board(port, host) if host else None, host_baud)


def _bench(name: str, report: Path | None, board: Board | None, host_baud: int) -> None:
    scenario = load_scenario(name)
    logs = [Log(Truth(scenario, head)) for head in range(1 + len(scenario.heads))]
    if board and len(board.cameras) < len(logs):
        raise InputError(f"the scenario has {len(logs)} heads, so give --port for each")
    board = board and board._replace(cameras=board.cameras[-len(logs) :])
    if report:
        protect([scenario_path(name)], [report])
        require_plotting()
    with live_view(logs[0]) as show:
        play(scenario_path(name), logs, board, host_baud, show)
    checks = [(head, check) for head, log in enumerate(logs) for check in log.checks()]
    for head, check in checks:
        prefix = f"head {head}: " if len(logs) > 1 else ""
        emit(prefix + "{:30} {:>9}  {:14} {}".format(*check.cells))
    if report:
        write_report(report, logs)
        emit(f"report: {printable(report)}")
    sys.exit(0 if all(check.passed for _, check in checks) else FAILED)


@click.command()
def scenarios() -> None:
    """List the shipped scenarios."""
    for name in shipped_names():
        emit(f"{name:16} {load_scenario(name).title}")


@click.command()
@click.argument("scenario")
@click.option("--output", type=PATH, required=True, help="PNG file to write.")
@click.option("--time", "time_s", type=float, default=0.0, show_default=True, help="Seconds into the scenario.")
@click.option("--camera-file", type=PATH, help="Also write the scenario's camera file.")
@click.option("--head", type=click.IntRange(0), default=0, help="Which of the scenario's heads.")
def render(scenario: str, output: Path, time_s: float, camera_file: Path | None, head: int) -> None:
    """Save one frame of a scenario.

    SCENARIO: a scenario file, or the name of a shipped one.
    """
    import PIL.Image

    protect([scenario_path(scenario)], [output, camera_file])
    require_range("--time", time_s, 0, 1e6)
    simulator = Simulator(load_scenario(scenario), head)
    with replacing(output) as file:
        PIL.Image.fromarray(simulator.image(time_s)).save(file, "PNG")
    if camera_file:
        simulator.truth.nominal.save(camera_file)
