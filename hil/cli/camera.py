import math
import re
import signal
import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from firmware_tables.errors import InputError
from flightsw.cli.console import emit
from hil.camera import sources
from hil.camera.faults import Faults
from hil.camera.lines import PseudoTerminal, SerialLine
from hil.camera.serve import serve
from hil.scenario import Link, load_scenario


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
