"""Everything between bytes in and bytes out, with no I/O and no clock: a recording of its inputs replays exactly."""

from collections.abc import Callable
from enum import IntEnum

import msgspec

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.events import Event
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links import host_messages as host
from flightsw.links import operations_messages as operations
from flightsw.links.codes import MODE_CODES
from flightsw.links.frames import messages_of
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Message
from flightsw.service.calendar import Calendar, DateTie
from flightsw.service.camera_feed import CameraFeed
from flightsw.service.clock_fit import MOST_DRIFT
from flightsw.service.clocks import HostClock
from flightsw.service.downlink import Downlink
from flightsw.service.link_budget import require_fit
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.settings import RunSettings, parameter_named, with_parameter
from flightsw.service.telemetry import EventTelemetry, FrameTelemetry

Sender = Callable[[bytes], None]


def discard(packet: bytes) -> None:
    """The sender for a link that is not there."""


class Input(IntEnum):
    """The numbers are stored in recordings."""

    TICK = 0
    CAMERA = 1
    HOST = 2
    TABLES_LOST = 3  # data: the cause
    TABLES_SOUND = 4  # likewise
    EVENT = 5  # data: as JSON, an event that arose outside the session
    SETTINGS = 6  # data: as JSON, all of them


class Session:
    def __init__(
        self,
        tracker: LinkedTracker,
        settings: RunSettings,
        to_camera: Sender,
        to_host: Sender | None = None,
        host_baud: int = 115_200,
        now_s: float = 0.0,
    ) -> None:
        self.tracker = tracker
        self.downlink, self.calendar = Downlink(to_host, host_baud), Calendar(tracker)
        self.telemetry, self.events = FrameTelemetry(self.downlink), EventTelemetry(self.downlink)
        self.feed = CameraFeed(tracker, settings, to_camera, now_s)
        self.feed.control.insists_on_size = to_host is None
        self.tables_are_lost = False
        self._commands, self._host_clock = Deframer(), HostClock()

    @property
    def settings(self) -> RunSettings:
        return self.feed.control.settings

    def handle(self, kind: Input, now_s: float, data: bytes = b"") -> list[Report]:
        reports = []
        match kind:
            case Input.CAMERA:
                reports = [self._publish(*answered, now_s) for answered in self.feed.take(data, now_s, self.calendar)]
            case Input.TICK:
                if report := self.feed.coast(now_s):
                    reports.append(self._publish(report, None, now_s))
                self.events.send_due(now_s, self.settings)
            case Input.HOST:
                for packet in self._commands.feed(data):
                    self.downlink.answer(packet, lambda command: self._obey(command, now_s))
            case Input.EVENT:
                self.tracker.announce(msgspec.json.decode(data, type=Event))
            case Input.SETTINGS:
                self._use_settings(msgspec.json.decode(data, type=RunSettings))
            case Input.TABLES_LOST | Input.TABLES_SOUND:
                self._note_tables(kind is Input.TABLES_LOST, data.decode(errors="replace"))
        self.feed.control.steer(now_s, self.feed.is_silent)
        if self._host_clock.is_known:
            self.feed.control.ask_the_time(now_s)
        return reports

    def switch_to(self, tracker: LinkedTracker) -> None:
        """Go on with a tracker that has other files. The links, the clocks and the date stay as they are."""
        tracker.take_over_from(self.tracker)
        self.tracker, self.tables_are_lost = tracker, False
        self.feed.use_tracker(tracker)
        self.calendar.use_tracker(tracker)

    def health(self, now_s: float, **outside: int) -> host.Health:
        """`outside` are the counts that are kept outside the session."""
        feed, link, commands = self.feed, self.feed.control.deframer.counts, self._commands.counts
        counts = {
            "uptime_s": int(now_s),
            "frames": feed.frames,
            "valid_frames": feed.valid_frames,
            "dropped_frames": feed.dropped_frames + feed.control.assembler.incomplete,
            "camera_packets": link.packets,
            "corrupt_packets": link.corrupt,
            "oversized_packets": link.oversized,
            "repeated_packets": link.repeated,
            "missed_packets": link.missed,
            "reconnections": 0,
            "corrupt_commands": commands.corrupt + commands.oversized,
            "dropped_telemetry": self.downlink.dropped,
            "write_failures": 0,
            "unauthorised_commands": 0,
        }
        wrapped = {name: (count + outside.get(name, 0)) % 2**32 for name, count in counts.items()}
        return host.Health(version=PROTOCOL_VERSION, mode=MODE_CODES[self.tracker.mode], **wrapped)

    def _publish(self, report: Report, frame: Frame | None, now_s: float) -> Report:
        if not self.downlink.is_connected:
            return report
        if self._host_clock.is_known:
            report = self._with_host_time(report)
        for event in report.events:
            self.events.log.add(event, report)
        self.telemetry.tell(report, frame, self.tracker, self.feed.control, now_s)
        return report

    def _with_host_time(self, report: Report) -> Report:
        to_tracker = self.feed.control.clock_offset(report.time_s)
        if not (to_tracker and (to_host := self._host_clock.fit.offset_at(report.time_s + to_tracker.middle))):
            return report
        return msgspec.structs.replace(
            report,
            host_time_s=report.time_s + to_tracker.middle + to_host.middle,
            host_time_uncertainty_s=to_tracker.half_width * (1 + MOST_DRIFT) + to_host.half_width,
        )

    def _camera_time_s(self, host_time_s: float, now_s: float) -> float:
        camera_now_s = self.feed.timeline.camera_time_s(now_s)
        to_tracker = None if camera_now_s is None else self.feed.control.clock_offset(camera_now_s)
        if not (to_tracker and (to_host := self._host_clock.fit.offset_at(now_s))):
            raise InputError("the clocks are not tied yet; that takes a TimeSync and a frame")
        return host_time_s - to_host.middle - to_tracker.middle

    def _note_tables(self, lost: bool, cause: str) -> None:
        self.tracker.announce((events.TABLES_LOST if lost else events.TABLES_SOUND)(cause=cause))
        if lost:
            self.tracker.fault()
        elif self.tables_are_lost:
            self.tracker.reset()
        self.tables_are_lost = lost

    def _obey(self, command: Message, now_s: float) -> None:
        if self.tables_are_lost and isinstance(command, host.Reset | host.Standby | host.Hint):
            raise InputError("in SAFE until a sound table image is in place")
        match command:
            case host.GyroSample(time_s, x, y, z):
                self.tracker.gyro(time_s, (x, y, z))
            case operations.HostGyroSample(host_time_s, x, y, z):
                self.tracker.gyro(self._camera_time_s(host_time_s, now_s), (x, y, z))
            case host.Reset():
                self.tracker.reset()
            case host.Standby():
                self.tracker.standby()
            case host.Hint(x, y, z, w, sigma_deg):
                self.tracker.hint((x, y, z, w), sigma_deg)
            case host.TimeAndVelocity(time_s, unix_time_s, x, y, z):
                self.calendar.offer(DateTie(time_s, unix_time_s, (x, y, z)), self.feed.timeline.camera_time_s(now_s))
            case operations.TimeSync():
                self._follow_host_clock(command, now_s)
            case host.GetParameter(name):
                self._tell_parameter(parameter_named(name))
            case host.SetParameter(value, name):
                settings = with_parameter(self.settings, parameter_named(name), value)
                require_fit(settings, self.settings, self.downlink.baud)
                self._use_settings(settings)
                self._tell_parameter(parameter_named(name))
            case host.DumpFrame(whole):
                self.feed.request_frame("dump", whole, self._dump)
            case operations.ReadEvents(first, most):
                self.events.read_back(first, most)
            case operations.RestoreCamera():
                self.tracker.restore_file_camera()
            case operations.ClearDefects():
                self.tracker.clear_defects()
            case operations.NoOperation():
                pass
            case _:
                raise InputError(f"{type(command).__name__} needs a live run")

    def _follow_host_clock(self, sync: operations.TimeSync, now_s: float) -> None:
        if not self._host_clock.take(sync, now_s):
            self.tracker.announce(events.HOST_CLOCK_STEPPED())
        if offset := self._host_clock.fit.offset_at(now_s):
            self.downlink.tell(operations.TimeEcho(now_s, offset.half_width))

    def _dump(self, frame: Frame) -> None:
        self.downlink.bulk["dump"] = messages_of(frame, self.downlink.piece_bytes)

    def _tell_parameter(self, name: str) -> None:
        self.downlink.tell(host.Parameter(getattr(self.settings, name), name.encode()))

    def _use_settings(self, settings: RunSettings) -> None:
        self.tracker.settings = self.feed.control.settings = settings
