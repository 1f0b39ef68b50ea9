"""`flightsw run --replay` on a scene list or a table of spots, as fast as it will go."""

import math
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import replacing
from flightsw.cli.console import output_to
from flightsw.cli.scenes import OriginCheck, read_scenes
from flightsw.executive.reasons import Reason
from flightsw.executive.report import Report
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.storage import recording
from flightsw.service.storage.launch import Launch, Setup
from flightsw.service.storage.writer import warn

_FLUSH_TIMEOUT_S = 1  # the time allowed for flushing standard output after SIGTERM


def run_on_scenes(launch: Launch, path: Path, rate_hz: float | None, output: Path | None) -> None:
    setup = _set_up(launch)
    if rate_hz is None:
        raise InputError(f"a scene list needs --rate, in frames a second; or {path} needs the header utc,x,y,mag")
    _require_date(launch, bool(launch.date))
    tracker = msgspec.structs.replace(setup.start, is_date_of_first_frame=False).tracker(setup.tables)
    tracker.limit_effort(math.inf)
    reports = (tracker.step(frame / rate_hz, spots) for frame, spots in enumerate(read_scenes(path)))
    write_reports(_checking_origin(reports, path, setup), output)
    _save(launch, setup, tracker)


def run_on_table(
    launch: Launch, path: Path, gyro: Path | None, rate_hz: float | None, output: Path | None, record: Path | None
) -> None:
    from flightsw.analysis.replay import Replay
    from flightsw.analysis.table_inputs import table_inputs

    setup = _set_up(launch)
    start, given = table_inputs(setup.start, path, gyro, rate_hz)
    _require_date(launch, bool(start.date))
    inputs, replay = list(given), Replay(path, [setup.tables])
    if record:
        with replacing(record) as file:
            file.write(recording.HEADER + recording.Checkpoint(start).records())
            file.writelines(recording.record(*item) for item in inputs)
    write_reports(_checking_origin(replay.reports(start, inputs), path, setup), output)
    _save(launch, setup, replay.session.tracker)


def write_reports(reports: Iterable[Report], output: Path | None) -> None:
    """Write a JSON line for each report. After SIGTERM the lines so far are flushed, unless nobody reads the pipe."""
    encoder, stopped = msgspec.json.Encoder(), threading.Event()

    def stop(*_: object) -> None:
        stopped.set()
        if output is None:
            signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
            signal.alarm(_FLUSH_TIMEOUT_S)

    signal.signal(signal.SIGTERM, stop)
    with output_to(output) as file:
        for report in takewhile(lambda _: not stopped.is_set(), reports):
            file.write(encoder.encode(report) + b"\n")


def _set_up(launch: Launch) -> Setup:
    setup = launch.set_up({})
    if launch.calibration and not launch.calibration.parent.is_dir():
        raise InputError(f"cannot write {launch.calibration}: there is no folder {launch.calibration.parent}")
    for event in launch.saver.news:
        warn(str(event))
    return setup


def _require_date(launch: Launch, has_date: bool) -> None:
    if launch.site and not has_date:
        raise InputError("--site needs the date, and the frames have none; give --start-date")


def _save(launch: Launch, setup: Setup, tracker: LinkedTracker) -> None:
    if setup.calibration and setup.defects:
        setup.calibration.keep(tracker.camera, 0.0, is_urgent=True)
        setup.defects.keep(tracker.defects, 0.0, is_urgent=True)
    launch.saver.writer.finish()


def _checking_origin(reports: Iterable[Report], path: Path, setup: Setup) -> Iterator[Report]:
    origin = OriginCheck(path, setup.start.camera)
    for report in reports:
        origin.note(report.reason is Reason.OFF_SENSOR)
        yield report
    origin.finish()
