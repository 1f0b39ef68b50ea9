"""What the host is told of each frame, at the rates that it has set."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from flightsw.executive.head.sighting import UsedStars
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links import codes
from flightsw.links.body_messages import BodyState
from flightsw.links.host_messages import Attitude, Notice
from flightsw.links.operations_messages import STAR, STAR_DTYPE, HeadAlignment, StarData, Status
from flightsw.links.site_messages import LocalAttitude
from flightsw.service.session.auto_exposure import sky_level
from flightsw.service.session.camera_control import CameraControl
from flightsw.service.session.downlink import Downlink
from flightsw.service.session.event_log import EventLog
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.settings import RunSettings

_LARGEST_F32 = 1e38


class Pace:
    """A token bucket. It limits the mean rate, however unevenly the requests come."""

    def __init__(self) -> None:
        self._allowance, self._time_s = 1.0, 0.0

    def allows(self, now_s: float, rate_hz: float) -> bool:
        self._allowance = min(self._allowance + rate_hz * (now_s - self._time_s), max(1.5, rate_hz / 10))
        self._time_s = now_s
        if is_allowed := rate_hz > 0 and self._allowance >= 0.999:
            self._allowance -= 1
        return is_allowed


class FrameTelemetry:
    def __init__(self, downlink: Downlink) -> None:
        self.wants_status = False  # Set this to send Status with the next report, whatever its rate.
        self._downlink = downlink
        self._attitudes, self._statuses, self._star_data, self._body_states = Pace(), Pace(), Pace(), Pace()
        self._busy_s = self._worst_s = 0.0
        self._timed_frames = 0

    def note_processing(self, seconds: float, frames: int) -> None:
        self._busy_s, self._timed_frames = self._busy_s + seconds, self._timed_frames + frames
        self._worst_s = max(self._worst_s, seconds / frames)

    def tell(
        self, report: Report, frame: Frame | None, tracker: LinkedTracker, camera: CameraControl, now_s: float
    ) -> None:
        """Call this before the tracker's next step, while it still holds this frame's stars."""
        downlink, settings = self._downlink, camera.settings

        def is_due(pace: Pace, rate_hz: float) -> bool:
            return rate_hz >= settings.frame_rate_hz or pace.allows(now_s, rate_hz)

        for event in report.events:
            downlink.tell(Notice.of(report.time_s, event, names_head=downlink.heads > 1))
        if is_due(self._attitudes, settings.attitude_hz):
            downlink.tell(Attitude.of(report))
            if report.local_quaternion:
                downlink.tell(LocalAttitude.of(report, tracker.unix_time_s(report.time_s)))
        if is_due(self._body_states, settings.body_state_hz):
            downlink.queue([BodyState.of(report)])
        if (is_wanted := self.wants_status) or is_due(self._statuses, settings.status_hz):
            for message in (self._status(report, frame, tracker, camera), *_alignment(report, tracker)):
                downlink.offer(message, is_asked_for=is_wanted)
        if report.valid and is_due(self._star_data, settings.star_data_hz) and not downlink.is_behind:
            downlink.queue(_star_data(report, tracker.used_stars(), settings.star_data_stars))

    def _status(self, report: Report, frame: Frame | None, tracker: LinkedTracker, camera: CameraControl) -> Status:
        sigma_x, sigma_y, sigma_z = (min(sigma, _LARGEST_F32) for sigma in report.rate_sigma_rad_s)
        residuals = tracker.used_stars().residuals_px if report.valid else np.zeros((1, 2))
        status = Status(
            time_s=report.time_s,
            head=report.head,
            mode=codes.MODE_CODES[report.mode],
            reason=codes.REASON_CODES[report.reason],
            gyro=codes.GYRO_CODES[tracker.gyro_state],
            stars=report.stars,
            spots=report.spots,
            defects=tracker.defects.count,
            rate_sigma_x=sigma_x,
            rate_sigma_y=sigma_y,
            rate_sigma_z=sigma_z,
            residual_px=math.sqrt((residuals**2).sum() / len(residuals)),
            spot_width_px=tracker.spot_width_px if report.valid else 0.0,
            background=sky_level(frame) if frame else 0.0,
            exposure_s=(frame and frame.exposure_s) or camera.exposure_s,
            gain=(frame and frame.gain) or camera.gain,
            processing_s=self._busy_s / max(self._timed_frames, 1),
            worst_processing_s=self._worst_s,
        )
        self._busy_s = self._worst_s = 0.0
        self._timed_frames, self.wants_status = 0, False
        return status


class EventTelemetry:
    """Sends the log's new entries in order. In a flood it falls behind, and skips only what the log has dropped."""

    def __init__(self, downlink: Downlink) -> None:
        self.log = EventLog()
        self._downlink, self._pace = downlink, Pace()
        self._sent = 0  # the index of the last entry that was considered

    def restore(self, content: bytes) -> None:
        self.log.restore(content)
        self._sent = self.log.latest

    def send_due(self, now_s: float, settings: RunSettings) -> None:
        if self._sent == self.log.latest or self._downlink.is_behind:
            return
        for entry in self.log.since(self._sent + 1, settings.event_severity) if settings.event_hz else ():
            if not self._pace.allows(now_s, settings.event_hz):
                return
            self._downlink.queue([entry.message()])
            self._sent = entry.index
        self._sent = self.log.latest

    def read_back(self, first: int, most: int) -> None:
        self._downlink.send_in_bulk("events", (entry.message() for entry in islice(self.log.since(first), most)))


def _alignment(report: Report, tracker: LinkedTracker) -> Iterator[HeadAlignment]:
    if assembly := tracker.assembly:
        head, alignment = report.head, assembly.alignment
        x, y, z = alignment.mounting_covariance(head).sigmas()
        standing, offset_s = codes.STANDING_CODES[assembly.check.standing(head)], tracker.shared_time_s(0.0)
        yield HeadAlignment(report.time_s, head, standing, *alignment.mounting(head), x, y, z, offset_s)


def _star_data(report: Report, stars: UsedStars, most: int) -> Iterator[StarData]:
    records = np.empty(min(len(stars.numbers), most), STAR_DTYPE)
    columns = [stars.numbers, *stars.directions.T, *stars.spots.T, stars.sigmas_px, *stars.residuals_px.T]
    for name, column in zip(STAR.fields, columns, strict=True):
        records[name] = column[:most]
    for first in range(0, len(records), STAR.most):
        yield StarData(report.time_s, report.head, len(records), first, records[first : first + STAR.most].tobytes())
