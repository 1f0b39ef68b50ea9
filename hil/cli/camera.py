import math
import re
import signal
import sys
from pathlib import Path

import click
import msgspec

from firmware_tables.errors import InputError
from flightsw.cli.console import emit
from flightsw.cli.options import PATH, dark_option
from flightsw.imaging.files import read_dark
from flightsw.sources.files import Folder, Video
from flightsw.sources.opening import open_source
from flightsw.sources.picamera import PiCamera
from flightsw.sources.source import Wanted
from hil.camera import sources
from hil.camera.faults import Faults
from hil.camera.lines import PseudoTerminal, SerialLine
from hil.camera.serve import serve
from hil.scenario import Link, load_scenario


@click.command()
@click.option("--scenario", help="Source: this scenario's simulated sky and faults.")
@click.option("--folder", type=PATH, help="Source: a folder of images.")
@click.option("--opencv", help="Source: a V4L2 index, GStreamer pipeline or video file.")
@click.option("--picamera2", help="Source: the Pi camera, at a size such as 1280x960. Not tested on hardware.")
@dark_option
@click.option("--port", help="Serial port or pyserial URL. Default: a pseudo-terminal.")
@click.option("--link", type=PATH, help="A symbolic link to make to the pseudo-terminal.")
@click.option("--baud", type=click.IntRange(1200), help="The link's speed. Default: the scenario's, or 115200.")
@click.option("--duration", type=float, help="Stop after this many seconds. Default: the scenario's length, or never.")
@click.option("--head", type=click.IntRange(0), default=0, help="Which of the scenario's heads to emulate.")
@click.option("--epoch", type=PATH, help="A file through which the emulators of several heads share one start time.")
@click.option("--log", is_flag=True, help="Print a JSON line for each frame sent.")
def camera(
    scenario: str | None,
    folder: Path | None,
    opencv: str | None,
    picamera2: str | None,
    dark: Path | None,
    port: str | None,
    link: Path | None,
    baud: int | None,
    duration: float | None,
    head: int,
    epoch: Path | None,
    log: bool,
) -> None:
    """Serve a source of images as a serial star camera. Prints the port's name first."""
    if sum(choice is not None for choice in (scenario, folder, opencv, picamera2)) != 1:
        raise InputError("give one of --scenario, --folder, --opencv and --picamera2")
    wire, seed, default_duration_s = Link(), 0, math.inf
    source: sources.Source
    if scenario is not None:
        loaded = load_scenario(scenario)
        source, wire = sources.SimulatedSky(loaded, head), loaded.of_head(head).link
        seed, default_duration_s = loaded.seed + head, loaded.duration_s
    elif folder is not None:
        source = sources.Driven(Folder(folder, Wanted(), repeats=True), has_own_times=False)
    elif opencv is not None:
        source = sources.Driven(
            Video(opencv, Wanted()) if "://" in opencv and "!" not in opencv else open_source(opencv, Wanted())
        )
    elif size := re.fullmatch(r"(\d+)x(\d+)", picamera2 or ""):
        source = sources.Driven(PiCamera(0, Wanted((int(size[1]), int(size[2])))))
    else:
        raise InputError("--picamera2 takes a size such as 1280x960")
    source.dark = read_dark(dark, (source.width, source.height)) if dark else None
    line = SerialLine(port, baud or wire.baud) if port else PseudoTerminal(baud or wire.baud, link)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        emit(line.name)
        for sent in serve(source, line, Faults(wire, seed), duration or default_duration_s, epoch):
            if log:
                emit(msgspec.json.encode(sent).decode())
        line.read(0.1)  # closing a pseudo-terminal discards what its reader has yet to take
    finally:
        line.plug(False)
