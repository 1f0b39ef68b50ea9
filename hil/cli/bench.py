from pathlib import Path
from typing import Annotated

import typer

from firmware_tables.errors import InputError
from firmware_tables.files import replacing
from flightsw.cli.console import emit, printable, protect
from flightsw.config import require_range
from hil.bench.log import Log
from hil.bench.report import write_report
from hil.bench.rig import play
from hil.bench.view import live_view
from hil.page import require_plotting
from hil.scenario import load_scenario, scenario_path, shipped_names
from hil.sky.simulator import Simulator
from hil.sky.truth import Truth

FAILED = 1
ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file, or the name of a shipped one.")]


def demo() -> None:
    """Watch the flight software go from lost to tracking on an emulated camera."""
    _bench("demo", None, None, 115_200)


def run(
    scenario: ScenarioArgument,
    report: Annotated[Path | None, typer.Option(help="HTML report to write. Default: SCENARIO.html, here.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write none.")] = False,
    port: Annotated[str | None, typer.Option(help="For a board: the port wired to its camera link.")] = None,
    host: Annotated[str | None, typer.Option(help="For a board: the port wired to its host link.")] = None,
    host_baud: Annotated[int, typer.Option(min=1200, help="The host link's speed.")] = 115_200,
) -> None:
    """Play a scenario against `flightsw run`, here or on a board, and judge it by the scenario's limits."""
    if (port is None) != (host is None):
        raise InputError("a board needs both --port and --host")
    path = None if no_report else report or Path(f"{scenario_path(scenario).stem}.html")
    _bench(scenario, path, (port, host) if port and host else None, host_baud)


def _bench(name: str, report: Path | None, ports: tuple[str, str] | None, host_baud: int) -> None:
    log = Log(Truth(load_scenario(name)))
    if report:
        protect([scenario_path(name)], [report])
        require_plotting()
    with live_view(log) as show:
        play(scenario_path(name), log, ports, host_baud, show)
    checks = log.checks()
    for check in checks:
        emit("{:30} {:>9}  {:14} {}".format(*check.cells))
    if report:
        write_report(report, log)
        emit(f"report: {printable(report)}")
    raise typer.Exit(0 if all(check.passed for check in checks) else FAILED)


def scenarios() -> None:
    """List the shipped scenarios."""
    for name in shipped_names():
        emit(f"{name:16} {load_scenario(name).title}")


def render(
    scenario: ScenarioArgument,
    output: Annotated[Path, typer.Option(help="PNG file to write.")],
    time_s: Annotated[float, typer.Option("--time", help="Seconds into the scenario.")] = 0.0,
    camera_file: Annotated[Path | None, typer.Option(help="Also write the scenario's camera file.")] = None,
) -> None:
    """Save one frame of a scenario."""
    import PIL.Image

    protect([scenario_path(scenario)], [output, camera_file])
    require_range("--time", time_s, 0, 1e6)
    simulator = Simulator(load_scenario(scenario))
    with replacing(output) as file:
        PIL.Image.fromarray(simulator.image(time_s)).save(file, "PNG")
    if camera_file:
        simulator.truth.nominal.save(camera_file)
