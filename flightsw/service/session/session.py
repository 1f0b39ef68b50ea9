"""Everything between bytes in and bytes out, with no I/O and no clock: a recording of its inputs replays exactly."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum

import msgspec

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.assembly import Assembly
from flightsw.executive.events import Event
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links import host_messages as host
from flightsw.links import operations_messages as operations
from flightsw.links.body_messages import GyroClock, GyroSamples
from flightsw.links.clients import seat_of
from flightsw.links.codes import MODE_CODES
from flightsw.links.frames import messages_of
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Message
from flightsw.links.site_messages import SetDate, SetSite
from flightsw.optics.rotation import Triple
from flightsw.optics.site import Site
from flightsw.service.session.calendar import DateTie
from flightsw.service.session.camera_control import Arrival
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.session.clock_fit import MOST_DRIFT
from flightsw.service.session.clocks import HostClock
from flightsw.service.session.containment import Containment
from flightsw.service.session.downlink import Downlink
from flightsw.service.session.link_budget import require_fit
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.settings import RunSettings, parameter_named, with_parameter
from flightsw.service.session.telemetry import EventTelemetry, FrameTelemetry

Sender = Callable[[bytes], None]


def discard(packet: bytes) -> None:
    """The sender for a link that is not there."""


class Input(IntEnum):
    """The numbers are stored in recordings."""

    TICK = 0
    CAMERA = 1
    HOST = 2
    TABLES_LOST = 3  # data: the cause
    TABLES_SOUND = 4  # data: the cause
    EVENT = 5  # data: as JSON, an event that arose outside the session
    SETTINGS = 6  # data: as JSON, all of them
    FRAME = 7  # data: a whole frame from a camera on this board
    IMAGE_SPOTS = 8  # data: the spots of a whole frame, in its place
    RESTART_HEAD = 9  # after an internal error
    BOARD_DATE = 10  # data: as JSON, the Unix time on this board's synchronised clock


class Session:
    """`others` are the further heads, each with the sender for its camera."""

    def __init__(
        self,
        tracker: LinkedTracker,
        settings: RunSettings,
        to_camera: Sender,
        to_host: Sender | None = None,
        host_baud: int = 115_200,
        now_s: float = 0.0,
        others: Sequence[tuple[LinkedTracker, Sender]] = (),
    ) -> None:
        heads = [(tracker, to_camera), *others]
        self.settings = settings
        self.containment = Containment()
        self.downlink = Downlink(to_host, host_baud, len(heads), self.containment)
        self.feeds = [CameraFeed(one, settings.of_head(head), send, now_s) for head, (one, send) in enumerate(heads)]
        self.telemetry, self.events = [FrameTelemetry(self.downlink) for _ in heads], EventTelemetry(self.downlink)
        self.assembly = Assembly([one.camera.mounting_quaternion for one, _ in heads], settings) if others else None
        for head, feed in enumerate(self.feeds):
            feed.control.insists_on_size = to_host is None
            if self.assembly:
                feed.tracker.join(self.assembly, head)
        # The watcher is called with each report as soon as the report is made.
        self.watcher: Callable[[Report, Frame | None, CameraFeed], None] | None = None
        self.on_progress: Callable[[], None] = lambda: None  # after each frame, for a watchdog
        self._commands, self._host_clock = Deframer(), HostClock()

    @property
    def tracker(self) -> LinkedTracker:
        """Head 0's tracker."""
        return self.feeds[0].tracker

    def handle(self, kind: Input, now_s: float, data: bytes | Frame = b"", head: int = 0) -> list[Report]:
        """Process one input, and return its reports. With `Input.FRAME`, `data` may be a `Frame` in place of bytes."""
        reports, feed, around = list[Report](), self.feeds[head], self.containment.around
        given, data = data, b"" if isinstance(data, Frame) else data
        match kind:
            case Input.CAMERA | Input.FRAME | Input.IMAGE_SPOTS:
                with around("a frame", head):
                    self._take_frames(feed, kind, now_s, given, reports)
            case Input.TICK:
                for number, one in enumerate(self.feeds):
                    with around("coasting", number):
                        if report := one.coast(now_s):
                            reports.append(self._publish(report, None, now_s))
                with around("the event log"):
                    self.events.send_due(now_s, self.settings)
            case Input.HOST:
                for packet in self._commands.feed(data):
                    self.downlink.answer(packet, lambda command: self._obey(command, now_s))
            case Input.EVENT:
                feed.tracker.announce(msgspec.json.decode(data, type=Event))
            case Input.BOARD_DATE:
                self.feeds[0].calendar.note_board_clock(msgspec.json.decode(data, type=float) - now_s)
            case Input.SETTINGS:
                self._use_settings(msgspec.json.decode(data, type=RunSettings))
            case Input.TABLES_LOST | Input.TABLES_SOUND:
                feed.note_tables(kind is Input.TABLES_LOST, data.decode(errors="replace"))
            case Input.RESTART_HEAD:
                feed.control.start_again()
                if self.assembly:
                    self.assembly.forget_view(head)
        for number, one in enumerate(self.feeds):
            with around("camera control", number):
                one.control.steer(now_s, one.is_silent)
                if self.assembly or self._host_clock.is_known or one.calendar.follows_board:
                    one.control.ask_the_time(now_s)
        return reports

    def use_site(self, site: Site | None) -> None:
        for feed in self.feeds:
            feed.tracker.set_site(site)

    def health(self, now_s: float, **outside: int) -> host.Health:
        """`outside` are the counts that are kept outside the session."""
        commands = self._commands.counts
        counts = Counter(outside)
        counts.update(
            uptime_s=int(now_s),
            dropped_telemetry=self.downlink.dropped,
            internal_errors=self.containment.count,
            corrupt_commands=commands.corrupt + commands.oversized,
        )
        for feed in self.feeds:
            link = feed.control.deframer.counts
            counts.update(
                frames=feed.frames,
                valid_frames=feed.valid_frames,
                dropped_frames=feed.dropped_frames + feed.control.assembler.incomplete,
                camera_packets=link.packets,
                corrupt_packets=link.corrupt,
                oversized_packets=link.oversized,
                repeated_packets=link.repeated,
                missed_packets=link.missed,
            )
        wrapped = {name: counts[name] % 2**32 for name in host.Health.__struct_fields__[2:]}
        return host.Health(version=PROTOCOL_VERSION, mode=MODE_CODES[self.tracker.mode], **wrapped)

    def _take_frames(
        self, feed: CameraFeed, kind: Input, now_s: float, data: bytes | Frame, reports: list[Report]
    ) -> None:
        def receive() -> list[Arrival]:
            if isinstance(data, Frame) or kind is Input.FRAME:
                return feed.control.receive_frame(data)
            return feed.control.receive(data, now_s) if kind is Input.CAMERA else feed.control.receive_image_spots(data)

        for report, frame in feed.take(receive, now_s, self.feeds[0].calendar):
            reports.append(self._publish(report, frame, now_s))
            self.on_progress()

    def _publish(self, report: Report, frame: Frame | None, now_s: float) -> Report:
        feed = self.feeds[report.head]
        if self.watcher:
            with self.containment.around("a watcher of reports"):
                self.watcher(report, frame, feed)
        if not self.downlink.is_connected:
            return report
        if self._host_clock.is_known:
            report = self._with_host_time(report, feed)
        for event in report.events:
            self.events.log.add(event, report)
        self.telemetry[report.head].tell(report, frame, feed.tracker, feed.control, now_s)
        return report

    def _with_host_time(self, report: Report, feed: CameraFeed) -> Report:
        to_tracker = feed.control.clock_offset(report.time_s)
        if not (to_tracker and (to_host := self._host_clock.fit.offset_at(report.time_s + to_tracker.middle))):
            return report
        return msgspec.structs.replace(
            report,
            host_time_s=report.time_s + to_tracker.middle + to_host.middle,
            host_time_uncertainty_s=to_tracker.half_width * (1 + MOST_DRIFT) + to_host.half_width,
        )

    def _take_gyro(self, time_s: float, rate_rad_s: Triple) -> None:
        """Give every head a gyro sample that is stamped on head 0's clock."""
        first, *others = self.feeds
        first.tracker.gyro(time_s, rate_rad_s)
        for feed in others:
            if first.is_on_shared_clock and feed.is_on_shared_clock:
                feed.tracker.gyro(first.tracker.shared_time_s(time_s) - feed.tracker.shared_time_s(0.0), rate_rad_s)

    def _take_gyro_on_host_clock(self, host_time_s: float, rate_rad_s: Triple, now_s: float) -> None:
        to_host, is_taken = self._host_clock.fit.offset_at(now_s), False
        for feed in self.feeds:
            camera_now_s = feed.timeline.camera_time_s(now_s)
            if to_host and camera_now_s is not None and (to_tracker := feed.control.clock_offset(camera_now_s)):
                feed.tracker.gyro(host_time_s - to_host.middle - to_tracker.middle, rate_rad_s)
                is_taken = True
        if not is_taken:
            raise InputError("the clocks are not tied yet; that takes a TimeSync and a frame")

    def _take_gyro_samples(self, command: GyroSamples, now_s: float) -> None:
        tie = self.feeds[0].calendar.tie
        for time_s, rate_rad_s in command.samples():
            if command.clock == GyroClock.CAMERA:
                self._take_gyro(time_s, rate_rad_s)
            elif command.clock == GyroClock.HOST:
                self._take_gyro_on_host_clock(time_s, rate_rad_s, now_s)
            elif tie:
                self._take_gyro(time_s - tie.unix_time_s + tie.time_s, rate_rad_s)
            else:
                raise InputError("the tracker has no date yet; that takes a SetDate and a frame")

    def _sound_trackers(self) -> list[LinkedTracker]:
        if not (trackers := [feed.tracker for feed in self.feeds if not feed.tables_are_lost]):
            raise InputError("in SAFE until a sound table image is in place")
        return trackers

    def _obey(self, command: Message, now_s: float) -> None:
        first = self.feeds[0]
        match command:
            case host.GyroSample(time_s, x, y, z):
                self._take_gyro(time_s, (x, y, z))
            case operations.HostGyroSample(host_time_s, x, y, z):
                self._take_gyro_on_host_clock(host_time_s, (x, y, z), now_s)
            case GyroSamples():
                self._take_gyro_samples(command, now_s)
            case host.Reset():
                for tracker in self._sound_trackers():
                    tracker.reset()
            case host.Standby():
                for tracker in self._sound_trackers():
                    tracker.standby()
            case host.Hint(x, y, z, w, sigma_deg):
                for tracker in self._sound_trackers():
                    tracker.hint((x, y, z, w), sigma_deg)
            case host.TimeAndVelocity(time_s, unix_time_s, x, y, z):
                first.calendar.offer(DateTie(time_s, unix_time_s, (x, y, z)), first.timeline.camera_time_s(now_s))
            case SetDate(unix_time_s):
                first.calendar.note_present_date(unix_time_s, now_s)
            case SetSite():
                self.use_site(command.site())
            case operations.TimeSync():
                self._follow_host_clock(command, now_s)
            case host.GetParameter(name):
                self._tell_parameter(parameter_named(name))
            case host.SetParameter(value, name):
                settings = with_parameter(self.settings, parameter_named(name), value)
                require_fit(settings, self.settings, self.downlink.baud, len(self.feeds), bool(self.tracker.site))
                self._use_settings(settings)
                self._tell_parameter(parameter_named(name))
            case host.DumpFrame(whole):
                client = self.downlink.client
                first.request_frame(f"dump for {seat_of(client)}", whole, lambda frame: self._dump(frame, client))
            case operations.ReadEvents(first_index, most):
                self.events.read_back(first_index, most)
            case operations.RestoreCamera(head):
                self.feeds[head].tracker.restore_file_camera()
            case operations.ClearDefects(head):
                self.feeds[head].tracker.clear_defects()
            case operations.NoOperation():
                pass
            case _:
                raise InputError(f"{type(command).__name__} cannot be obeyed here")

    def _follow_host_clock(self, sync: operations.TimeSync, now_s: float) -> None:
        if not self._host_clock.take(sync, now_s):
            self.tracker.announce(events.HOST_CLOCK_STEPPED())
        if offset := self._host_clock.fit.offset_at(now_s):
            self.downlink.tell(operations.TimeEcho(now_s, offset.half_width))

    def _dump(self, frame: Frame, client: int) -> None:
        self.downlink.bulk["dump", client] = messages_of(frame, self.downlink.piece_bytes)

    def _tell_parameter(self, name: str) -> None:
        self.downlink.tell(host.Parameter(getattr(self.settings, name), name.encode()))

    def _use_settings(self, settings: RunSettings) -> None:
        self.settings = settings
        for head, feed in enumerate(self.feeds):
            feed.tracker.settings = feed.control.settings = settings.of_head(head)
