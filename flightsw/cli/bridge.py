"""`flightsw bridge`: the host link, joined to an autopilot, to gpsd or to a mission control system."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from firmware_tables.errors import InputError
from flightsw.cli.console import complain
from flightsw.cli.options import key_option
from flightsw.client.bridges.base import Bridge, TrackerEnd
from flightsw.client.bridges.ccsds import CcsdsBridge
from flightsw.client.bridges.gpsd import GpsdBridge
from flightsw.client.bridges.mavlink import MavlinkBridge
from flightsw.client.bridges.odometry import Autopilot
from flightsw.config import require_range
from flightsw.links.port import default_baud
from flightsw.links.signing import read_key
from flightsw.service.board_clock import synchronised_unix_time_s

_LINK_OPTIONS = (
    click.option("--baud", type=int, help="The host link's speed. Default: 115200."),
    key_option,
    click.option("--duration", type=float, default=math.inf, help="Stop after this many seconds."),
)


def _bridge_command(make: Callable[..., Bridge]) -> Callable[..., None]:
    """Add the host link's options to a command, and run the bridge that the command returns."""

    @functools.wraps(make)
    def run(link: str, baud: int | None, key: Path | None, duration: float, **others: Any) -> None:
        baud = default_baud(link) if baud is None else baud
        require_range("--baud", baud, 50, 2e9)
        make(TrackerEnd(link, baud, read_key(key) if key else None), **others).run(duration)

    for option in reversed(_LINK_OPTIONS):
        option(run)
    return run


def _address(text: str, default_port: int) -> tuple[str, int]:
    host, _, port = text.partition(":")
    if host.isdecimal():
        host, port = "", host
    if port and not (port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536):
        raise InputError(f"{text!r} is not an address; write it like 127.0.0.1:{default_port}")
    return host or "127.0.0.1", int(port or default_port)


@click.command()
@click.argument("link")
@click.argument("mavurl")
@click.option(
    "--mavlink-baud", type=click.IntRange(1200), default=115_200, help="MAVURL's speed, if it is a serial port."
)
@click.option(
    "--for",
    "autopilot",
    type=click.Choice(["ardupilot", "px4"]),
    help="Also send a position of zero with a sigma of 1,000 km. That autopilot fuses no heading without a position.",
)
@click.option("--gyro", is_flag=True, help="Pass the autopilot's gyro to the tracker.")
@_bridge_command
def mavlink(tracker: TrackerEnd, mavurl: str, mavlink_baud: int, autopilot: Autopilot | None, gyro: bool) -> Bridge:
    """Take the date and the place from an autopilot, and send it the body's attitude to north, east and down.

    LINK: the tracker's host link, as for `flightsw host`. MAVURL: a pymavlink connection string.
    """
    return MavlinkBridge(tracker, complain, mavurl, baud=mavlink_baud, autopilot=autopilot, passes_gyro=gyro)


@click.command()
@click.argument("link")
@click.argument("address", default="127.0.0.1:2947")
@_bridge_command
def gpsd(tracker: TrackerEnd, address: str) -> Bridge:
    """Give the tracker the date and the place from gpsd.

    LINK: the tracker's host link, as for `flightsw host`. ADDRESS: gpsd's; by default 127.0.0.1:2947.
    """
    return GpsdBridge(tracker, complain, _address(address, 2947), synchronised_unix_time_s)


@click.command()
@click.argument("link")
@click.option("--telemetry", default="127.0.0.1:10015", show_default=True, help="Where to send telemetry.")
@click.option("--commands", default="127.0.0.1:10025", show_default=True, help="Where to listen for commands.")
@_bridge_command
def ccsds(tracker: TrackerEnd, telemetry: str, commands: str) -> Bridge:
    """Carry plain CCSDS space packets over UDP, to and from Yamcs, cFS or OpenC3.

    LINK: the tracker's host link, as for `flightsw host`.
    """
    return CcsdsBridge(tracker, complain, _address(telemetry, 10015), _address(commands, 10025))
