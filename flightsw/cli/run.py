import math
import signal
import sys
import threading
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import click
import msgspec

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.cli.console import output_to, parse_date, protect
from flightsw.cli.options import PATH, dark_option, method_option, tables_option
from flightsw.cli.scenes import OriginCheck, read_scenes
from flightsw.config import require_range
from flightsw.executive.report import Report
from flightsw.executive.tracker import Tracker
from flightsw.executive.validity import Reason
from flightsw.imaging.dark import Dark
from flightsw.optics.camera import Camera
from flightsw.service.appender import warn
from flightsw.service.recording import is_recording, read_recording
from flightsw.service.saved_calibration import SavedCalibration
from flightsw.service.saved_defects import SavedDefects, defects_path
from flightsw.service.session import discard
from flightsw.service.settings import load_settings
from flightsw.service.start import Start
from flightsw.solving.methods import method_name
from flightsw.solving.tables import tables_for


@click.command()
@click.option("--camera", type=PATH, help="Camera file. A recording holds its own.")
@click.option("--port", help="The camera's serial port, or a pyserial URL.")
@click.option("--replay", type=PATH, help="A scene list (with --rate), or a recording.")
@click.option("--rate", type=float, help="Frames a second. Default on a port: 10.")
@click.option("--baud", type=int, help="The camera link's speed. Default: 115200.")
@click.option("--host", help="The host's port, pyserial URL, or listen://:PORT.")
@click.option("--host-baud", type=int, help="The host link's speed. Default: 115200, or 3000000 over TCP.")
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
    if replay and (host or record or spare_tables):
        raise InputError("--host, --record and --spare-tables need --port")
    if velocity and not date:
        raise InputError("--velocity needs --date")
    protect(
        [camera, replay, tables, spare_tables, settings, dark],
        [output, record, calibration, calibration and defects_path(calibration)],
    )
    if replay and is_recording(replay):
        if settings or date or dark or calibration or use_filter is not None or method != "auto":
            raise InputError("a recording replays with its own settings; give only --tables and --output")
        _write(_replay_recording(replay, tables), output)
        return
    if camera is None:
        raise InputError("give --camera")
    given = Camera.load(camera)
    chosen = load_settings(settings, {"frame_rate_hz": rate, "baud": baud, "use_filter": use_filter})
    saved = SavedCalibration(calibration, given) if calibration else None
    defects = SavedDefects(defects_path(calibration), given) if calibration else None
    image = tables_for(given, method_name(method), tables)
    start = Start(
        camera=saved.camera if saved else given,
        settings=chosen,
        method=method,
        table_spec=image.spec,
        table_checksum=image.checksum,
        date=parse_date(date),
        velocity_km_s=velocity or (0.0, 0.0, 0.0),
        dark=_load_dark(dark, given),
        file_camera=given,
        has_host=bool(host),
        defects=defects.places if defects else [],
    )
    if port is not None:
        from flightsw.service.live import Live, Wiring

        files = {"output": output, "record": record, "spare_tables": spare_tables}
        if host_baud is None:
            host_baud = 3_000_000 if host and host.startswith(("listen://", "socket://")) else 115_200
        require_range("--host-baud", host_baud, 50, 2e9)
        wiring = Wiring(port=port, host=host, host_baud=host_baud, calibration=saved, defects=defects, **files)
        warn(f"stopped; {Live(start, image, wiring).run(duration).summary()}")
    elif replay:
        if rate is None:
            raise InputError("a scene list needs --rate, in frames a second")
        tracker = start.tracker(image)
        _write(_replay_scenes(replay, rate, tracker), output)
        if saved and defects:
            saved.keep(tracker.camera, math.inf)
            defects.keep(tracker.defects, math.inf)


def _load_dark(path: Path | None, camera: Camera) -> Dark | None:
    if path is None:
        return None
    from flightsw.imaging.files import read_dark

    return read_dark(path, (camera.width, camera.height))


def _replay_scenes(path: Path, rate_hz: float, tracker: Tracker) -> Iterable[Report]:
    origin = OriginCheck(path, tracker.camera)
    for frame, spots in enumerate(read_scenes(path)):
        report = tracker.step(frame / rate_hz, spots)
        origin.note(report.reason is Reason.OFF_SENSOR)
        yield report
    origin.finish()


def _replay_recording(path: Path, tables: Path | None) -> Iterable[Report]:
    start, inputs = read_recording(path)
    if not tables and start.table_spec.catalog != "hipparcos-2":
        raise InputError(f"{path} was made with tables from another catalogue; give them with --tables")
    image = Tables.open(tables) if tables else cached_tables(start.table_spec)
    if image.checksum != start.table_checksum:
        warn(f"{path} was made with other tables, so the last digits may differ; give those with --tables")
    session = start.session(image, discard, discard)
    return (report for given in inputs for report in session.handle(*given))


def _write(reports: Iterable[Report], output: Path | None) -> None:
    """SIGTERM keeps the lines so far, as in a live run."""
    encoder, stopped = msgspec.json.Encoder(), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    with output_to(output) as file:
        for report in takewhile(lambda _: not stopped.is_set(), reports):
            file.write(encoder.encode(report) + b"\n")
