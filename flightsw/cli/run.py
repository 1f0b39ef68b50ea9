import math
import os
import signal
import sys
import threading
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import click
import msgspec

from firmware_tables.errors import InputError
from flightsw.cli.console import output_to, parse_date, protect
from flightsw.cli.options import PATH, dark_option, key_option, method_option, tables_option
from flightsw.cli.scenes import OriginCheck, read_scenes
from flightsw.config import require_range
from flightsw.executive.report import Report
from flightsw.executive.tracker import Tracker
from flightsw.executive.validity import Reason
from flightsw.links.codes import Slot
from flightsw.links.port import default_baud
from flightsw.service.appender import warn
from flightsw.service.launch import Launch
from flightsw.service.link_budget import require_fit
from flightsw.service.recording import is_recording
from flightsw.service.saved_defects import defects_path
from flightsw.service.settings import RunSettings, load_settings
from flightsw.service.state_folder import FileKey


@click.command()
@click.option("--camera", type=PATH, help="Camera file. A recording holds its own.")
@click.option("--port", help="The camera's serial port, or a pyserial URL.")
@click.option("--replay", type=PATH, help="A scene list (with --rate), or a recording.")
@click.option("--rate", type=float, help="Frames a second. Default on a port: 10.")
@click.option("--baud", type=int, help="The camera link's speed. Default: 115200.")
@click.option("--host", help="The host's port, pyserial URL, or listen://:PORT.")
@click.option("--host-baud", type=int, help="The host link's speed. Default: 115200, or 3000000 over TCP.")
@key_option
@click.option("--state", type=PATH, help="A folder for uploads, the calibration and the event log.")
@tables_option
@click.option("--spare-tables", type=PATH, help="A copy to switch to if the tables are damaged.")
@click.option("--output", type=PATH, help="One JSON line a frame. Default: stdout.")
@click.option("--record", type=PATH, help="Keep the raw input, for --replay.")
@click.option("--calibration", type=PATH, help="Where recalibration is kept; the defect map goes beside it.")
@click.option("--settings", type=PATH, help="Settings file; see docs/architecture.md.")
@click.option("--filter/--no-filter", "use_filter", default=None, help="Smooth with the MEKF.")
@method_option
@click.option("--date", help="UTC date at time_s 0, to correct aberration.")
@click.option("--velocity", type=(float, float, float), help="With --date: km/s relative to the Earth, in ICRS.")
@dark_option
@click.option("--duration", type=float, default=math.inf, help="Stop after this many seconds.")
def run(
    camera: Path | None,
    port: str | None,
    replay: Path | None,
    rate: float | None,
    baud: int | None,
    host: str | None,
    host_baud: int | None,
    key: Path | None,
    state: Path | None,
    tables: Path | None,
    spare_tables: Path | None,
    output: Path | None,
    record: Path | None,
    calibration: Path | None,
    settings: Path | None,
    use_filter: bool | None,
    method: str,
    date: str | None,
    velocity: tuple[float, float, float] | None,
    dark: Path | None,
    duration: float,
) -> None:
    """Run the executive on a camera, a scene list or a recording."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until there is something to flush
    output = None if output == Path("-") else output
    if (port is None) == (replay is None):
        raise InputError("give either --port or --replay")
    if replay and (host or record or spare_tables or state):
        raise InputError("--host, --record, --spare-tables and --state need --port")
    if velocity and not date:
        raise InputError("--velocity needs --date")
    if key and not host:
        raise InputError("--key needs --host")
    calibration = calibration or (state and state / "calibration.toml")
    protect(
        [camera, replay, tables, spare_tables, settings, dark, key],
        [output, record, calibration, calibration and defects_path(calibration)],
    )
    if replay and is_recording(replay):
        from flightsw.service import replay as recordings

        if settings or date or dark or calibration or use_filter is not None or method != "auto":
            raise InputError("a recording replays with its own settings; give only --tables and --output")
        _write(recordings.replay(replay, [tables] if tables else []), output)
        return
    if camera is None:
        raise InputError("give --camera")
    host_baud = default_baud(host or "") if host_baud is None else host_baud
    require_range("--host-baud", host_baud, 50, 2e9)
    given = {Slot.CAMERA: camera, Slot.TABLES: tables, Slot.DARK: dark}
    launch = Launch(
        files={FileKey(slot): path for slot, path in given.items() if path},
        settings=load_settings(settings, {"frame_rate_hz": rate, "baud": baud, "use_filter": use_filter}),
        method=method,
        date=parse_date(date),
        velocity_km_s=velocity or (0.0, 0.0, 0.0),
        calibration=calibration,
        has_host=bool(host),
        host_baud=host_baud,
    )
    if host:
        require_fit(launch.settings, RunSettings(), host_baud)
    if port is not None:
        from flightsw.service.live import Live, Wiring

        files = {"output": output, "record": record, "spare_tables": spare_tables, "state": state}
        live = Live(launch, Wiring(port=port, host=host, key=_read_key(key), **files))
        warn(f"stopped; {live.run(duration).summary()}")
        if live.wants_restart:
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    elif replay:
        _run_on_scenes(launch, replay, rate, output)


def _read_key(path: Path | None) -> bytes | None:
    if path is None:
        return None
    from flightsw.links.signing import read_key

    return read_key(path)


def _run_on_scenes(launch: Launch, path: Path, rate_hz: float | None, output: Path | None) -> None:
    setup = launch.set_up({})
    if rate_hz is None:
        raise InputError("a scene list needs --rate, in frames a second")
    tracker = setup.start.tracker(setup.tables)
    _write(_replay_scenes(path, rate_hz, tracker), output)
    if setup.calibration and setup.defects:
        setup.calibration.keep(tracker.camera, 0.0, is_urgent=True)
        setup.defects.keep(tracker.defects, 0.0, is_urgent=True)


def _replay_scenes(path: Path, rate_hz: float, tracker: Tracker) -> Iterable[Report]:
    origin = OriginCheck(path, tracker.camera)
    for frame, spots in enumerate(read_scenes(path)):
        report = tracker.step(frame / rate_hz, spots)
        origin.note(report.reason is Reason.OFF_SENSOR)
        yield report
    origin.finish()


def _write(reports: Iterable[Report], output: Path | None) -> None:
    """SIGTERM keeps the lines so far, as in a live run."""
    encoder, stopped = msgspec.json.Encoder(), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    with output_to(output) as file:
        for report in takewhile(lambda _: not stopped.is_set(), reports):
            file.write(encoder.encode(report) + b"\n")
