"""The `flightsw-hil` command."""

import math
import re
import signal
import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, replacing
from flightsw.cli.console import command, emit, new_app, printable, protect
from flightsw.config import require_range, unknown_name
from flightsw.optics.camera import Camera
from flightsw.solving.methods import method_name
from hil.bench.log import Log
from hil.bench.report import write_report
from hil.bench.rig import play
from hil.bench.view import live_view
from hil.camera import sources
from hil.camera.faults import Faults
from hil.camera.lines import PseudoTerminal, SerialLine
from hil.camera.serve import serve
from hil.campaign import conditions
from hil.campaign.report import row_of, write_csv, write_html
from hil.campaign.trials import run_campaign
from hil.page import require_plotting
from hil.scenario import Link, load_scenario, scenario_path, shipped_names
from hil.sky.simulator import Simulator
from hil.sky.truth import Truth

FAILED = 1
ScenarioArgument = Annotated[str, typer.Argument(help="A scenario file, or the name of a shipped one.")]
app = new_app("Test equipment for flightsw. Exit status: 0 done, 1 a scenario's limits were missed, 2 bad input.")


@app.command()
@command
def demo() -> None:
    """Watch the flight software go from lost to tracking on an emulated camera."""
    _bench("demo", None, None, 115_200)


@app.command()
@command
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


@app.command()
@command
def scenarios() -> None:
    """List the shipped scenarios."""
    for name in shipped_names():
        emit(f"{name:16} {load_scenario(name).title}")


@app.command()
@command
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


@app.command()
@command
def camera(
    scenario: Annotated[str | None, typer.Option(help="Source: this scenario's simulated sky and faults.")] = None,
    folder: Annotated[Path | None, typer.Option(help="Source: a folder of images.")] = None,
    opencv: Annotated[str | None, typer.Option(help="Source: a V4L2 index, GStreamer pipeline or video file.")] = None,
    picamera2: Annotated[str | None, typer.Option(help="Source: the Pi camera at WxH. Not run on hardware.")] = None,
    port: Annotated[str | None, typer.Option(help="Serial port or pyserial URL. Default: a pseudo-terminal.")] = None,
    link: Annotated[Path | None, typer.Option(help="A symbolic link to make to the pseudo-terminal.")] = None,
    baud: Annotated[int | None, typer.Option(min=1200, help="Default: the scenario's, or 115200.")] = None,
    duration: Annotated[float | None, typer.Option(help="Seconds. Default: the scenario's, or no end.")] = None,
    log: Annotated[bool, typer.Option("--log", help="Print a JSON line for each frame sent.")] = False,
) -> None:
    """Serve a source of images as a serial star camera. Prints the port's name first."""
    if sum(choice is not None for choice in (scenario, folder, opencv, picamera2)) != 1:
        raise InputError("give one of --scenario, --folder, --opencv and --picamera2")
    wire, seed, natural_s = Link(), 0, math.inf
    source: sources.Source
    if scenario is not None:
        loaded = load_scenario(scenario)
        source, wire, seed, natural_s = sources.SimulatedSky(loaded), loaded.link, loaded.seed, loaded.duration_s
    elif folder is not None:
        source = sources.Folder(folder)
    elif opencv is not None:
        source = sources.OpenCvCapture(opencv)
    elif size := re.fullmatch(r"(\d+)x(\d+)", picamera2 or ""):
        source = sources.PiCamera(int(size[1]), int(size[2]))
    else:
        raise InputError("--picamera2 takes a size such as 1280x960")
    line = SerialLine(port, baud or wire.baud) if port else PseudoTerminal(baud or wire.baud, link)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        emit(line.name)
        for sent in serve(source, line, Faults(wire, seed), duration or natural_s):
            if log:
                emit(msgspec.json.encode(sent).decode())
        line.read(0.1)  # closing a pseudo-terminal discards what its reader has yet to take
    finally:
        line.plug(False)


def _sweep_points(base: conditions.Conditions, text: str) -> list[conditions.Point]:
    name, _, listed = text.partition("=")
    if name not in conditions.DEFAULT_VALUES:
        raise InputError(unknown_name("sweep", name, list(conditions.DEFAULT_VALUES)))
    try:
        values = tuple(map(float, listed.split(","))) if listed else conditions.DEFAULT_VALUES[name]
    except ValueError as error:
        raise InputError(f"--sweep {text}: the values must be numbers between commas") from error
    for value in values:
        require_range(name, value, 0, conditions.VALUE_LIMITS[name])
    return conditions.sweep(base, name, values)


@app.command()
@command
def campaign(
    output: Annotated[Path, typer.Option(help="Folder for results.csv and report.html.")],
    camera: Annotated[Path | None, typer.Option(help="Camera file to study.")] = None,
    preset: Annotated[str | None, typer.Option(help=f"A paper's experiment: {', '.join(conditions.PRESETS)}.")] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(help=f"NAME or NAME=V1,V2. Default: all of {', '.join(conditions.DEFAULT_VALUES)}.")
    ] = None,
    method: Annotated[list[str] | None, typer.Option(help="May be repeated. Default: all, or the preset's.")] = None,
    trials: Annotated[int, typer.Option(min=1, help="Scenes at each point.")] = 500,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one for each core.")] = None,
) -> None:
    """Compare identification methods by seeded Monte Carlo trials."""
    if camera and not preset:
        base = conditions.nominal(Camera.load(camera))
        plan = conditions.Plan([p for text in sweep or conditions.DEFAULT_VALUES for p in _sweep_points(base, text)])
    elif preset and not (camera or sweep):
        if preset not in conditions.PRESETS:
            raise InputError(unknown_name("preset", preset, list(conditions.PRESETS)))
        plan = conditions.PRESETS[preset]()
    else:
        raise InputError("give either --preset, or --camera with any --sweep")
    plan = plan._replace(methods=tuple(dict.fromkeys(map(method_name, method or plan.methods))))
    protect([camera], [output / "results.csv", output / "report.html"])
    require_plotting()
    with blaming(output, "make the folder"):
        output.mkdir(parents=True, exist_ok=True)
    results = run_campaign(plan, trials, seed, jobs)
    write_csv(output / "results.csv", results)
    write_html(output / "report.html", preset or str(camera and camera.name), results)
    layout = "{sweep:16} {value:>6} {method:19} {solved_pct:>10} {wrong_pct:>9} {stars_named_pct:>15} {median_us:>9}"
    for row in [{name: name for name in row_of(results[0])}, *map(row_of, results)]:
        emit(layout.format(**row))


def main() -> None:
    app(prog_name="flightsw-hil")
