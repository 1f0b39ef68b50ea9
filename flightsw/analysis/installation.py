"""How a camera is installed, from a recording in which it is turned about: its shutter, its gyro and its mounting.

The recording is replayed to name the stars. The shear of each frame, against the rate that its neighbours show, gives
the line time. With that the recording is replayed again, and its attitudes are set beside the gyro and the reference.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.analysis import least_squares, reference
from flightsw.analysis.contents import GYRO_APIDS, RecordedCommands
from flightsw.analysis.gyro_fit import GyroFit, fit_gyro
from flightsw.analysis.replay import Replay
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links.framing import Deframer
from flightsw.links.framing import frame as framed
from flightsw.optics import rotations
from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import Doubles
from flightsw.optics.shutter import shear_signature
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import Input
from flightsw.service.storage.recording import Gap, Item, read_recording
from flightsw.solving import optics
from flightsw.solving.matches import directions_of_numbers
from flightsw_ext.attitude.wahba import attitude

_LEAST_FRAMES = 30
_LEAST_STARS = 5
_SHEAR_NOISE = 1e-3  # This share of the sensor's height is the centroid noise that lets a sheared frame be matched.
_ROUNDS = 3  # rounds of fitting the attitudes and the line time in turn
_RATE_ERROR = 0.003  # the relative error of rates that are differenced from the attitudes of a hand-held camera
_LONGEST_GAP = 1.5  # usual periods, between frames that give a rate
_SIGNIFICANT = 4  # sigmas, for a shutter to count as rolling


class Measured(NamedTuple):
    value: float
    sigma: float

    @property
    def is_significant(self) -> bool:
        return abs(self.value) > _SIGNIFICANT * self.sigma


class Installation(NamedTuple):
    start: InitialState
    frames: int
    line_time_s: Measured
    gyro: GyroFit | None
    mounting: reference.Comparison | None


class _View(NamedTuple):
    time_s: float
    rays: Doubles  # as measured, with no shear taken out
    rows: Doubles  # from the middle one
    quaternion: Doubles  # that fits those rays
    residuals: Doubles


class _Views:
    """A watcher of the first head's replay."""

    def __init__(self) -> None:
        self.views: list[_View] = []
        self.host_times: list[tuple[float, float]] = []  # the host time and the camera time of each frame that has both
        self.unix_at_zero_s: float | None = None

    def __call__(self, report: Report, frame: Frame | None, feed: CameraFeed) -> None:
        if report.head or not report.valid or report.stars < _LEAST_STARS:
            return
        tracker = feed.tracker
        stars, camera = tracker.used_stars(), tracker.file_camera
        directions = tracker.displacement.apply(directions_of_numbers(stars.numbers, tracker.tables))
        rays = camera.unproject(stars.spots[:, :2])
        quaternion = attitude("quest", rays, directions, 1)[0]
        residuals = rays - rotations.applied(rotations.inverses(quaternion), directions)
        if not self.views or report.time_s > self.views[-1].time_s:
            self.views.append(_View(report.time_s, rays, stars.spots[:, 1] - camera.centre[1], quaternion, residuals))
        if report.utc:
            self.unix_at_zero_s = tracker.unix_time_s(0.0)

    def note_host_time(self, report: Report) -> None:
        if report.head == 0 and report.host_time_s is not None:
            self.host_times.append((report.host_time_s, report.time_s))


def find_installation(path: Path, tables: list[Tables], reference_path: Path | None) -> Installation:
    start = read_recording(path)[0]
    camera = start.camera
    loose_px = min(max(optics.fixed(camera).sigma_px, _SHEAR_NOISE * camera.height), 10)
    watcher, _ = _replayed(path, tables, changed(camera, centroid_sigma_px=loose_px))
    line_time_s = _fit_line_time(watcher.views, camera)[0]
    is_known = line_time_s.is_significant and abs(line_time_s.value) < 1 / camera.height
    watcher, commands = _replayed(path, tables, changed(camera, line_time_s=line_time_s.value) if is_known else camera)
    line_time_s, cameras = _fit_line_time(watcher.views, camera)
    times_s, samples = np.array([view.time_s for view in watcher.views]), _samples(commands, watcher)
    gyro = fit_gyro(times_s, cameras, samples) if len(samples) else None
    mounting = reference.compare(reference_path, times_s, cameras, watcher.unix_at_zero_s) if reference_path else None
    return Installation(start, len(times_s), line_time_s, gyro, mounting)


def _replayed(path: Path, tables: list[Tables], camera: Camera) -> tuple[_Views, RecordedCommands]:
    """Replay with this camera model frozen, and without the gyro, which is not yet calibrated."""
    start, inputs = read_recording(path)
    settings = msgspec.structs.replace(start.settings, freeze_calibration=True)
    watcher, commands = _Views(), RecordedCommands()

    def altered(state: InitialState) -> InitialState:
        return msgspec.structs.replace(state, camera=camera, file_camera=camera, settings=settings)

    def with_that_camera(items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Gap):
                yield Gap(altered(item.start))
            elif not isinstance(item, InitialState) and item[0] is not Input.SETTINGS:
                kind, now_s, data, head = item
                yield kind, now_s, _without_gyro(data) if kind is Input.HOST else data, head

    for report in Replay(path, tables, watcher).reports(altered(start), with_that_camera(commands.noting(inputs))):
        watcher.note_host_time(report)
    if len(watcher.views) < _LEAST_FRAMES:
        raise InputError(f"only {len(watcher.views)} frames of {path} are valid; turn more slowly, under a clear sky")
    return watcher, commands


def _without_gyro(commands: bytes) -> bytes:
    return b"".join(framed(packet) for packet in Deframer().feed(commands) if packet.apid not in GYRO_APIDS)


def _samples(commands: RecordedCommands, watcher: _Views) -> Doubles:
    """The gyro samples, with their times on the camera's clock."""
    if commands.gyro or not (commands.host_gyro and watcher.host_times):
        return np.array(commands.gyro)
    samples, (host_s, camera_s) = np.array(commands.host_gyro), np.transpose(watcher.host_times)
    samples[:, 0] += np.interp(samples[:, 0], host_s, camera_s - host_s)
    return samples


def _fit_line_time(views: list[_View], camera: Camera) -> tuple[Measured, Doubles]:
    """Also returns each frame's attitude at the time of its middle row."""
    times_s, fitted = np.array([view.time_s for view in views]), np.array([view.quaternion for view in views])
    cameras, steps_s = fitted, np.diff(times_s)
    is_close = steps_s < _LONGEST_GAP * np.median(steps_s)
    rated = (np.flatnonzero(is_close[:-1] & is_close[1:]) + 1).tolist() or [0]  # frames with a neighbour on each side
    residuals = np.vstack([views[row].residuals for row in rated])
    for _ in range(_ROUNDS):
        rates = rotations.turns_between(cameras[:-1], cameras[1:]) / steps_s[:, None]
        rates = (np.vstack([rates[:1], rates]) + np.vstack([rates, rates[-1:]])) / 2
        rates[1:-1] -= np.diff(rates, 2, axis=0) / 6  # a mean over two periods falls short of a swing's peak
        shears = [shear_signature(view.rays, view.rows, rate) for view, rate in zip(views, rates, strict=True)]
        line_time_s = _regression(residuals, np.vstack([shears[row][0] for row in rated]), 1 / camera.height)
        taken_s = line_time_s.value if line_time_s.is_significant else camera.line_time_s
        cameras = rotations.products(fitted, rotations.from_turns(-taken_s * np.array([turn for _, turn in shears])))
    return line_time_s, cameras


def _regression(residuals: Doubles, signatures: Doubles, prior_s: float) -> Measured:
    fit = least_squares.fit(
        lambda line_time_s: (residuals - line_time_s * signatures)[:, :2], np.zeros(1), np.array([prior_s])
    )
    line_time_s = float(fit.parameters[0])
    return Measured(line_time_s, math.hypot(fit.sigmas[0], _RATE_ERROR * line_time_s))
