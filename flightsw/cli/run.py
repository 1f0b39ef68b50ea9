import math
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import click

from firmware_tables.errors import InputError
from flightsw.cli.console import complain, parse_date, protect
from flightsw.cli.options import PATH, SOURCE_HELP, key_option, method_option, monitor_option, site_options
from flightsw.cli.run_on_files import run_on_scenes, run_on_table, write_reports
from flightsw.config import require_range
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.links.codes import Slot
from flightsw.links.port import default_baud
from flightsw.optics.site import Site
from flightsw.service.connections import Connection
from flightsw.service.session.link_budget import require_fit
from flightsw.service.session.settings import RunSettings, load_settings
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recording import is_recording
from flightsw.service.storage.state_folder import FileKey
from flightsw.service.storage.writer import warn

_Value = TypeVar("_Value")
_MEGABYTES = click.FloatRange(min=0.01)
_OUTPUT_LIMIT_BYTES, _RECORD_LIMIT_BYTES = 2e9, 8e9  # together a third of a 32 GB card


@click.command()
@click.option("--camera", "cameras", type=PATH, multiple=True, help="Camera file. Not needed to replay a recording.")
@click.option("--port", "ports", multiple=True, help="The camera's serial port, or a pyserial URL.")
@click.option("--source", "sources", multiple=True, help=f"In place of --port: {SOURCE_HELP}")
@click.option("--replay", type=PATH, help="A recording, a table of spots with times, or a scene list (with --rate).")
@click.option("--gyro", type=PATH, help="With a table of spots: a table of gyro samples on the same clock.")
@click.option("--rate", "rates", type=float, multiple=True, help="Frames a second. Default on a port: 10.")
@click.option("--baud", "bauds", type=int, multiple=True, help="The camera link's speed. Default: 115200.")
@click.option("--host", help="The host's port, pyserial URL, or listen://:PORT.")
@click.option("--host-baud", type=int, help="The host link's speed. Default: 115200, or 3000000 over TCP.")
@key_option
@click.option("--state", type=PATH, help="A folder for uploads, the calibration and the event log.")
@click.option("--tables", type=PATH, multiple=True, help="Table image. Default: build and cache one.")
@click.option("--spare-tables", type=PATH, multiple=True, help="A copy to switch to if the tables are damaged.")
@click.option("--output", type=PATH, help="File to write, with one JSON line a frame. Default: stdout.")
@click.option(
    "--output-limit",
    type=_MEGABYTES,
    help="The most MB of --output to keep. The file is rotated in four parts. Default: 2000.",
)
@click.option("--record", type=PATH, help="File to record the raw input in, for --replay.")
@click.option(
    "--record-limit",
    type=_MEGABYTES,
    help="The most MB of --record to keep. The file is rotated in four parts. Default: 8000.",
)
@click.option("--calibration", type=PATH, help="File to save recalibration in. The defect map is saved beside it.")
@click.option("--settings", type=PATH, help="Settings file; see docs/settings.md.")
@click.option(
    "--filter/--no-filter",
    "use_filter",
    default=None,
    help="Report the filtered attitude (the default), or each frame's own fix.",
)
@click.option("--explain", is_flag=True, help="Add the error budget and each test's statistic to every line.")
@method_option
@click.option("--start-date", help="UTC date of the first frame. Default: the files' own, or the board's clock.")
@click.option("--date", help="UTC date at time_s 0, which for a camera on this board is when the board booted.")
@site_options
@click.option("--velocity", type=(float, float, float), help="With a date: km/s relative to the Earth, in ICRS.")
@click.option("--dark", "darks", type=PATH, multiple=True, help="Dark frame or hot-pixel map, as an image.")
@click.option("--auto-exposure/--no-auto-exposure", default=None, help="Choose the exposure and gain from the frames.")
@monitor_option
@click.option("--duration", type=float, default=math.inf, help="Stop after this many seconds.")
def run(
    cameras: Sequence[Path],
    ports: Sequence[str],
    sources: Sequence[str],
    replay: Path | None,
    gyro: Path | None,
    rates: Sequence[float],
    bauds: Sequence[int],
    host: str | None,
    host_baud: int | None,
    key: Path | None,
    state: Path | None,
    tables: Sequence[Path],
    spare_tables: Sequence[Path],
    output: Path | None,
    output_limit: float | None,
    record: Path | None,
    record_limit: float | None,
    calibration: Path | None,
    settings: Path | None,
    use_filter: bool | None,
    explain: bool,
    method: str,
    start_date: str | None,
    date: str | None,
    site: Site | None,
    velocity: tuple[float, float, float] | None,
    darks: Sequence[Path],
    auto_exposure: bool | None,
    monitor: str | None,
    duration: float,
) -> None:
    """Run the executive on a camera, a video, a folder of pictures, a table or a recording.

    For up to four heads, repeat --camera, and --port or --source; ports come first. Then give --rate, --baud and
    --tables once for all heads, or once for each; and --dark once for each.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # This handler serves until there is output to flush.
    output = None if output == Path("-") else output
    connections = [*(Connection(name, False) for name in ports), *(Connection(name, True) for name in sources)]
    if bool(connections) == (replay is not None):
        raise InputError("give either --port, --source or --replay")
    is_table = bool(replay and _is_timed_table(replay))
    has_live_option = host or spare_tables or state or monitor or (record and not is_table)
    if replay and has_live_option:
        raise InputError("--host, --record, --spare-tables, --state and --monitor need --port or --source")
    if gyro and not is_table:
        raise InputError("--gyro needs --replay with a table of spots that has a column of times")
    if date and start_date:
        raise InputError("give --date or --start-date, not both")
    if replay and (output_limit or record_limit):
        raise InputError("--output-limit and --record-limit need --port or --source")
    for option, limit in (("--output-limit", output_limit), ("--record-limit", record_limit)):
        require_range(option, limit or 0, 0, math.inf)
    if velocity and not (date or start_date):
        raise InputError("--velocity needs --date or --start-date")
    if key and not host:
        raise InputError("--key needs --host")
    calibration = calibration or (state and state / "calibration.toml")
    inputs = [
        *cameras,
        replay,
        gyro,
        *tables,
        *spare_tables,
        settings,
        *darks,
        key,
        *(Path(name) for name in sources if "!" not in name),
    ]
    if replay and is_recording(replay):
        from flightsw.analysis import replay as recordings

        has_own_inputs = any((settings, date, start_date, site, darks, calibration))
        if has_own_inputs or use_filter is not None or method != "auto":
            raise InputError("a recording replays with its own settings; give only --tables and --output")
        if rates or explain or auto_exposure is not None:
            complain("a recording replays with its own settings, so --rate, --explain and --auto-exposure are ignored")
        protect(inputs, [output])
        write_reports(recordings.replay(replay, list(reversed(tables))), output)
        return
    heads = _count_heads(cameras, connections)
    if heads > 1 and len(darks) == 1:
        raise InputError("a dark frame is of one sensor, so give --dark once for each head")
    host_baud = default_baud(host or "") if host_baud is None else host_baud
    require_range("--host-baud", host_baud, 50, 2e9)
    given = {Slot.CAMERA: cameras, Slot.TABLES: tables, Slot.DARK: darks}
    overrides: dict[str, object] = {
        "use_filter": use_filter,
        "auto_exposure": auto_exposure,
        "explain": explain or None,
    }
    for name, option, values in (("frame_rate_hz", "--rate", rates), ("baud", "--baud", bauds)):
        own = _for_each_head(option, values, heads if len(values) > 1 else 1)
        overrides |= {f"{name}_{head}" if head else name: value for head, value in own}
    launch = Launch(
        files={
            FileKey(slot, head): path
            for slot, paths in given.items()
            for head, path in _for_each_head(f"--{slot.name.lower()}", paths, heads)
        },
        settings=load_settings(settings, overrides),
        method=method,
        date=parse_date(start_date, "--start-date") or parse_date(date),
        is_date_of_first_frame=bool(start_date),
        site=site,
        velocity_km_s=velocity or (0.0, 0.0, 0.0),
        calibration=calibration,
        has_host=bool(host),
        host_baud=host_baud,
    )
    protect(inputs, [output, record, *launch.saved_paths()])
    if host:
        require_fit(launch.settings, RunSettings(), host_baud, heads, site is not None)
    if replay:
        rate_hz = rates[-1] if rates else None
        if is_table:
            run_on_table(launch, replay, gyro, rate_hz, output, record)
        else:
            run_on_scenes(launch, replay, rate_hz, output)
        return
    from flightsw.service.main_loop import MainLoop, Output, Wiring

    wiring = Wiring(
        cameras=connections[-heads:],
        host=host,
        lines=Output(output, output_limit and 1e6 * output_limit, _OUTPUT_LIMIT_BYTES),
        recording=Output(record, record_limit and 1e6 * record_limit, _RECORD_LIMIT_BYTES),
        spare_tables=spare_tables if heads > 1 else spare_tables[-1:],
        state=state,
        key=_read_key(key),
        keeps_own_times=not rates and launch.settings.frame_rate_hz == RunSettings().frame_rate_hz,
    )
    loop = MainLoop(launch, wiring)
    if monitor:
        from flightsw.monitor.tracking import watch_session

        watch_session(loop.session, monitor)
    loop.run(duration)
    if loop.wants_restart:
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def _count_heads(cameras: Sequence[Path], ports: Sequence[Connection]) -> int:
    if not cameras:
        raise InputError("give --camera")
    if min(len(cameras), len(ports)) <= 1:
        if max(len(cameras), len(ports)) > 1:
            warn("each head needs a --camera and a --port of its own; there is one head, which uses the last of each")
        return 1
    if len(cameras) != len(ports) or len(ports) > MOST_HEADS:
        raise InputError(f"give a --camera and a --port for each of up to {MOST_HEADS} heads")
    return len(ports)


def _for_each_head(option: str, values: Sequence[_Value], heads: int) -> list[tuple[int, _Value]]:
    """Pair each head with its value of a repeated option. With one head, the last value counts, as for any option."""
    if len(values) <= 1 or heads == 1:
        return list(enumerate([*values[-1:]] * heads))
    if len(values) != heads:
        raise InputError(f"{option} is given {len(values)} times, for {heads} heads")
    return list(enumerate(values))


def _is_timed_table(path: Path) -> bool:
    from flightsw.imaging.timed_tables import has_timed_spots

    return not is_recording(path) and has_timed_spots(path)


def _read_key(path: Path | None) -> bytes | None:
    if path is None:
        return None
    from flightsw.links.signing import read_key

    return read_key(path)
