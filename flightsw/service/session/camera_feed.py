"""One camera's stream turned into reports: frames that are late, a camera that is silent, and frames for the host."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.modes import Mode
from flightsw.executive.reasons import Reason
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links import direct
from flightsw.links.camera_messages import Content
from flightsw.service.session.calendar import Calendar
from flightsw.service.session.camera_control import Arrival, CameraControl
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.settings import RunSettings
from flightsw.service.session.timeline import Timeline

# A failed search may use its whole budget. After this many among the waiting frames, only the newest frame is tried.
_MOST_FAILED_SEARCHES = 3
_CRYSTAL_DRIFT = 3e-4  # the fastest rate at which the offset to the shared clock is slewed


class CameraFeed:
    def __init__(
        self, tracker: LinkedTracker, settings: RunSettings, send: Callable[[bytes], None], now_s: float
    ) -> None:
        self.tracker = tracker
        self.control, self.timeline = CameraControl(tracker, settings, send), Timeline(now_s)
        self.frames = self.valid_frames = self.dropped_frames = 0
        self.calendar = Calendar(tracker)
        self.is_silent = self.tables_are_lost = False
        self.keeps_image_spots = False
        self.image_spots: list[bytes] = []  # for a recording, in the place of the latest input's whole frames
        self._offset_uncertainty_s = math.inf  # of the offset to the heads' shared clock, when it was last set
        self._offset_updated_s = now_s
        self._requests: dict[str, tuple[bool, Callable[[Frame], None]]] = {}  # requests for a frame, by purpose

    @property
    def is_on_shared_clock(self) -> bool:
        return self._offset_uncertainty_s < math.inf

    def use_tracker(self, tracker: LinkedTracker) -> None:
        """Switch to a tracker that has other files. The link, the clocks and the date stay as they are."""
        tracker.take_over_from(self.tracker)
        self.tracker, self.tables_are_lost = tracker, False
        self.control.use_tracker(tracker)
        self.calendar.use_tracker(tracker)

    def note_tables(self, lost: bool, cause: str) -> None:
        self.tracker.announce((events.TABLES_LOST if lost else events.TABLES_SOUND)(cause=cause))
        if lost:
            self.tracker.fault()
        elif self.tables_are_lost:
            self.tracker.reset()
        self.tables_are_lost = lost

    def request_frame(self, purpose: str, whole: bool, deliver: Callable[[Frame], None]) -> None:
        """`deliver` is given the next frame, or with `whole` the next whole image."""
        if whole and not self.control.offers(Content.FRAMES):
            raise InputError("the camera does not offer whole frames")
        self._requests[purpose] = (whole, deliver)
        self.control.wants_whole_frame = any(whole for whole, _ in self._requests.values())

    def take(
        self, receive: Callable[[], list[Arrival]], now_s: float, first: Calendar
    ) -> Iterator[tuple[Report, Frame]]:
        """Each report comes before the next frame is begun. `first` is the first head's calendar."""
        control, timeline, self.image_spots = self.control, self.timeline, []
        packets, restarts = control.deframer.counts.packets - control.clock_replies, control.restarts
        arrivals = receive()
        if control.restarts != restarts:
            timeline.forget_camera_clock()
            self._offset_uncertainty_s = math.inf
        has_spoken = control.deframer.counts.packets - control.clock_replies > packets
        if arrivals or (has_spoken and not self.is_silent and control.has_right_size):
            timeline.heard_s = now_s
        if not arrivals:
            return
        if self.is_silent:
            self.tracker.announce(events.FRAMES_RESUMED())
            self.is_silent = False
        self._deliver(arrivals[-1].frame)
        for arrival in arrivals:
            control.clock.note_frame(arrival.frame.time_us / 1e6, now_s)
        waiting, failed_searches = deque(self._without_late(arrivals)), 0
        while waiting:
            if failed_searches >= _MOST_FAILED_SEARCHES:
                self._drop([waiting.popleft() for _ in range(len(waiting) - 1)])
            arrival = waiting.popleft()
            time_s = arrival.frame.time_us / 1e6
            if first is not self.calendar:
                self.calendar.follow(first, time_s, now_s)
            elif self.calendar.follows_board and (offset := control.clock_offset(time_s)):
                self.calendar.follow_board(time_s, offset.middle)
            self.calendar.note_frame(time_s, now_s)
            self._follow_shared_clock(time_s, now_s)
            report = self._track(arrival, now_s)
            if report.reason in (Reason.NO_MATCH, Reason.AXIS_TOO_FAR):
                failed_searches += 1
            yield report, arrival.frame

    def coast(self, now_s: float) -> Report | None:
        """With no frames coming, reports go on at the frame rate."""
        timeline, settings = self.timeline, self.control.settings
        period_s = 1 / settings.frame_rate_hz
        quiet_s = settings.silent_frames * self.control.period_s
        expected = self.tracker.mode not in (Mode.STANDBY, Mode.SAFE)
        if not expected:
            timeline.heard_s = now_s
        if not self.is_silent and now_s - timeline.heard_s > quiet_s:
            self.tracker.announce(events.CAMERA_SILENT())
            self.is_silent = True
        if now_s - timeline.reported_s < (period_s if self.is_silent or not expected else quiet_s):
            return None
        time_s = timeline.coasting_time_s(now_s, period_s)
        if not expected:
            return self.tracker.coast(time_s)
        reason = Reason.NO_FRAME if self.control.has_right_size else Reason.WRONG_GEOMETRY
        return self.tracker.coast_without_camera(time_s, reason, self.is_silent and timeline.camera_seems_dead(now_s))

    def _follow_shared_clock(self, time_s: float, now_s: float) -> None:
        """The heads share the tracker's own clock. The link gives the offset roughly, and the stars then refine it."""
        tracker, seconds = self.tracker, now_s - self._offset_updated_s
        self._offset_updated_s = now_s
        if not (tracker.assembly and (offset := self.control.clock_offset(time_s))):
            return
        change_s = offset.middle - tracker.clock_offset_s
        has_stepped = abs(change_s) > offset.half_width + self._offset_uncertainty_s
        is_much_better_known = offset.half_width < self._offset_uncertainty_s / 4
        if has_stepped or is_much_better_known:
            tracker.clock_offset_s, self._offset_uncertainty_s = offset.middle, offset.half_width
            tracker.assembly.alignment.start_timing(tracker.number, offset.half_width / 2)
            tracker.assembly.forget_view(tracker.number)
        else:
            tracker.clock_offset_s += math.copysign(min(abs(change_s), _CRYSTAL_DRIFT * seconds), change_s)

    def _deliver(self, frame: Frame) -> None:
        for purpose, (whole, deliver) in list(self._requests.items()):
            if frame.image is not None or not whole:
                del self._requests[purpose]
                if frame.image is not None:
                    self.control.wants_whole_frame = False
                deliver(frame)

    def _without_late(self, arrivals: list[Arrival]) -> list[Arrival]:
        settings = self.control.settings
        # Spot lists and windows take microseconds, but a second whole image in hand means that we are behind.
        keep = 1 if arrivals[-1].frame.image is not None else settings.backlog_frames
        stamps_s = [arrival.frame.time_us / 1e6 for arrival in arrivals]
        late = max(len(arrivals) - keep, self.timeline.overtaken(stamps_s, settings.clock_reset_frames))
        self._drop(arrivals[:late])
        return arrivals[late:]

    def _drop(self, late: list[Arrival]) -> None:
        if late:
            self.dropped_frames += len(late)
            self.tracker.announce(events.FELL_BEHIND(frames=len(late)))
        for arrival in late:
            self.tracker.skip_frame(arrival.frame)

    def _track(self, arrival: Arrival, now_s: float) -> Report:
        frame, time_s = arrival.frame, arrival.frame.time_us / 1e6
        if arrival.has_right_size:
            report = self.tracker.step_frame(frame, self.control.may_repeat)
            self.control.choose_exposure(frame, report)
        else:
            self.tracker.skip_frame(frame)
            report = self.tracker.refuse_frame(time_s, Reason.WRONG_GEOMETRY)
        if frame.image is not None and self.keeps_image_spots:
            size = (frame.image.shape[1], frame.image.shape[0])
            self.image_spots.append(direct.packed_spots(frame.time_us, size, *self.tracker.latest_spots()))
        self.control.follow(frame, report)
        self.frames += 1
        if report.valid:
            self.valid_frames += 1
        self.timeline.note_frame(time_s, now_s)
        return report
