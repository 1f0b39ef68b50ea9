import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.cli.console import DarkOption, MethodOption, TablesOption, output_to, parse_date, protect
from flightsw.cli.scenes import read_scenes
from flightsw.executive.report import Report
from flightsw.imaging.dark import Dark
from flightsw.optics.camera import Camera
from flightsw.service.appender import warn
from flightsw.service.live import Live, Wiring
from flightsw.service.recording import is_recording, read_recording
from flightsw.service.saved_calibration import SavedCalibration
from flightsw.service.session import Session
from flightsw.service.settings import load_settings
from flightsw.service.start import Start
from flightsw.solving.methods import method_name
from flightsw.solving.tables import tables_for


def run(
    camera: Annotated[Path | None, typer.Option(help="Camera file. A recording holds its own.")] = None,
    port: Annotated[str | None, typer.Option(help="The camera's serial port, or a pyserial URL.")] = None,
    replay: Annotated[Path | None, typer.Option(help="A scene list (with --rate), or a recording.")] = None,
    rate: Annotated[float | None, typer.Option(help="Frames a second. Default on a port: 10.")] = None,
    baud: Annotated[int | None, typer.Option(help="The camera link's speed. Default: 115200.")] = None,
    host: Annotated[str | None, typer.Option(help="The host's port, pyserial URL, or listen://:PORT.")] = None,
    host_baud: Annotated[int, typer.Option(help="The host link's speed.")] = 115_200,
    tables: TablesOption = None,
    spare_tables: Annotated[Path | None, typer.Option(help="A copy to switch to if the tables are damaged.")] = None,
    output: Annotated[Path | None, typer.Option(help="One JSON line a frame. Default: stdout.")] = None,
    record: Annotated[Path | None, typer.Option(help="Keep the raw input, for --replay.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="Where recalibration is saved, and restored from.")] = None,
    settings: Annotated[Path | None, typer.Option(help="Settings file; see docs/architecture.md.")] = None,
    use_filter: Annotated[bool | None, typer.Option("--filter/--no-filter", help="Smooth with the MEKF.")] = None,
    method: MethodOption = "auto",
    date: Annotated[str | None, typer.Option(help="UTC date at time_s 0, to correct aberration.")] = None,
    velocity: Annotated[
        tuple[float, float, float] | None, typer.Option(help="With --date: km/s relative to the Earth, in ICRS.")
    ] = None,
    dark: DarkOption = None,
    duration: Annotated[float, typer.Option(help="Stop after this many seconds.", show_default=False)] = math.inf,
) -> None:
    """Run the executive on a camera, a scene list or a recording."""
    if (port is None) == (replay is None):
        raise InputError("give either --port or --replay")
    if replay and (host or record or spare_tables):
        raise InputError("--host, --record and --spare-tables need --port")
    if velocity and not date:
        raise InputError("--velocity needs --date")
    protect([camera, replay, tables, spare_tables, settings, dark], [output, record, calibration])
    if replay and is_recording(replay):
        if settings or date or dark or calibration or use_filter is not None or method != "auto":
            raise InputError(
                "a recording replays with the settings that it was made with; give only --tables and --output"
            )
        _write(_replay_recording(replay, tables), output)
        return
    if camera is None:
        raise InputError("give --camera")
    given = Camera.load(camera)
    chosen = load_settings(settings, {"frame_rate_hz": rate, "baud": baud, "use_filter": use_filter})
    saved = SavedCalibration(calibration, given) if calibration else None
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
    )
    if port is not None:
        files = {"output": output, "record": record, "spare_tables": spare_tables}
        health = Live(start, image, Wiring(port=port, host=host, host_baud=host_baud, calibration=saved, **files)).run(
            duration
        )
        counts = list(msgspec.structs.asdict(health).items())[3:]
        warn(
            "stopped; "
            + ", ".join(f"{name.replace('_', ' ')} {count}" for name, count in counts if count or name == "frames")
        )
    elif replay:
        if rate is None:
            raise InputError("a scene list needs --rate, in frames a second")
        tracker = start.tracker(image)
        _write((tracker.step(frame / rate, spots) for frame, spots in enumerate(read_scenes(replay))), output)
        if saved:
            saved.keep(tracker.camera, math.inf)


def _load_dark(path: Path | None, camera: Camera) -> Dark | None:
    if path is None:
        return None
    from flightsw.imaging.files import read_picture

    dark = Dark.of(read_picture(path).pixels)
    dark.check_size(camera.width, camera.height)
    return dark


def _replay_recording(path: Path, tables: Path | None) -> Iterable[Report]:
    start, inputs = read_recording(path)
    if not tables and start.table_spec.catalog != "hipparcos-2":
        raise InputError(f"{path} was made with tables from another catalogue; give them with --tables")
    image = Tables.open(tables) if tables else cached_tables(start.table_spec)
    if image.checksum != start.table_checksum:
        warn(f"{path} was made with other tables, so the last digits may differ; give those with --tables")
    session = Session(start.tracker(image), start.settings, lambda _: None)
    return (report for given in inputs for report in session.handle(*given))


def _write(reports: Iterable[Report], output: Path | None) -> None:
    encoder = msgspec.json.Encoder()
    with output_to(output) as file:
        for report in reports:
            file.write(encoder.encode(report) + b"\n")
