"""Everything between bytes in and bytes out, with no I/O and no clock: a recording of its inputs replays exactly."""

import math
from collections.abc import Callable
from enum import IntEnum

import msgspec

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.executive import events
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.executive.validity import Reason
from flightsw.links import host_messages as host
from flightsw.links.camera_messages import Content
from flightsw.links.frames import messages_of
from flightsw.links.framing import Deframer, Packet
from flightsw.links.message import PROTOCOL_VERSION, Ack, MalformedMessage, Message, parse
from flightsw.service.calendar import Calendar, DateTie
from flightsw.service.camera_control import Arrival, CameraControl
from flightsw.service.downlink import Downlink
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.settings import RunSettings
from flightsw.service.timeline import Timeline

Sender = Callable[[bytes], None]
_PARAMETERS = [*RunSettings.RANGES.keys() - {"baud"}, "use_filter", "allow_repeated_frames"]


def discard(packet: bytes) -> None:
    """The sender for a link that is not there."""


class Input(IntEnum):
    """The numbers are stored in recordings."""

    TICK = 0
    CAMERA = 1
    HOST = 2
    TABLES_LOST = 3  # data: the cause
    TABLES_SOUND = 4  # likewise


class Session:
    def __init__(
        self,
        tracker: LinkedTracker,
        settings: RunSettings,
        to_camera: Sender,
        to_host: Sender | None = None,
        host_baud: int = 115_200,
    ) -> None:
        self.tracker = tracker
        self.downlink, self.calendar = Downlink(to_host, host_baud), Calendar(tracker)
        self._camera = CameraControl(tracker, settings, to_camera)
        self._camera.insists_on_size = to_host is None
        self._commands, self._timeline = Deframer(), Timeline()
        self._frames = self._valid_frames = self._dropped_frames = 0
        self._silent = self._dump_next = self._tables_lost = False

    def handle(self, kind: Input, now_s: float, data: bytes = b"") -> list[Report]:
        reports = []
        if kind is Input.CAMERA:
            reports = self._take_frames(now_s, data)
        elif kind is Input.HOST:
            for packet in self._commands.feed(data):
                self._answer(packet, now_s)
        elif kind is Input.TICK:
            reports = self._coast(now_s)
        else:
            self._note_tables(kind is Input.TABLES_LOST, data.decode(errors="replace"))
        self._camera.steer(now_s, self._silent)
        for report in reports if self.downlink.is_connected else ():
            for event in report.events:
                self.downlink.tell(host.Notice.of(report.time_s, event))
            self.downlink.tell(host.Attitude.of(report))
        return reports

    def health(self, now_s: float, reconnections: int, dropped_telemetry: int, write_failures: int) -> host.Health:
        link, commands = self._camera.deframer.counts, self._commands.counts
        counts = {
            "uptime_s": int(now_s),
            "frames": self._frames,
            "valid_frames": self._valid_frames,
            "dropped_frames": self._dropped_frames + self._camera.assembler.incomplete,
            "camera_packets": link.packets,
            "corrupt_packets": link.corrupt,
            "oversized_packets": link.oversized,
            "repeated_packets": link.repeated,
            "missed_packets": link.missed,
            "reconnections": reconnections,
            "corrupt_commands": commands.corrupt + commands.oversized,
            "dropped_telemetry": dropped_telemetry,
            "write_failures": write_failures,
        }
        wrapped = {name: count % 2**32 for name, count in counts.items()}
        return host.Health(version=PROTOCOL_VERSION, mode=host.MODE_CODES[self.tracker.mode], **wrapped)

    def _take_frames(self, now_s: float, data: bytes) -> list[Report]:
        camera, timeline = self._camera, self._timeline
        packets, restarts = camera.deframer.counts.packets, camera.restarts
        arrivals = camera.receive(data, now_s)
        if camera.restarts != restarts:
            timeline.forget_camera_clock()
        if arrivals or (camera.deframer.counts.packets > packets and not self._silent and camera.has_right_size):
            timeline.heard_s = now_s
        if not arrivals:
            return []
        if self._silent:
            self.tracker.announce(events.FRAMES_RESUMED())
            self._silent = False
        newest = arrivals[-1].frame
        if self._dump_next and (newest.image is not None or not camera.wants_whole_frame):
            self.downlink.bulk = messages_of(newest, self.downlink.piece_bytes)
            self._dump_next = camera.wants_whole_frame = False
        # Spot lists and windows take microseconds, but a second whole image in hand means that we are behind.
        keep = 1 if newest.image is not None else camera.settings.backlog_frames
        stamps_s = [arrival.frame.time_us / 1e6 for arrival in arrivals]
        late = max(len(arrivals) - keep, timeline.overtaken(stamps_s, camera.settings.clock_reset_frames))
        if late:
            self._dropped_frames += late
            self.tracker.announce(events.FELL_BEHIND(frames=late))
        for arrival in arrivals[:late]:
            self.tracker.skip_frame(arrival.frame)
        return [self._track(arrival, now_s) for arrival in arrivals[late:]]

    def _track(self, arrival: Arrival, now_s: float) -> Report:
        frame, time_s = arrival.frame, arrival.frame.time_us / 1e6
        self.calendar.note_frame(time_s, now_s)
        if arrival.has_right_size:
            report = self.tracker.step_frame(frame, self._camera.may_repeat)
        else:
            self.tracker.skip_frame(frame)
            report = self.tracker.refuse_frame(time_s, Reason.WRONG_GEOMETRY)
        self._camera.follow(frame, report)
        self._frames += 1
        self._valid_frames += report.valid
        self._timeline.note_frame(time_s, now_s)
        return report

    def _coast(self, now_s: float) -> list[Report]:
        """With no frames coming, reports go on at the frame rate."""
        timeline, settings = self._timeline, self._camera.settings
        period_s = 1 / settings.frame_rate_hz
        quiet_s = settings.silent_frames * self._camera.period_s
        expected = self.tracker.mode not in (Mode.STANDBY, Mode.SAFE)
        if not expected:
            timeline.heard_s = now_s
        if not self._silent and now_s - timeline.heard_s > quiet_s:
            self.tracker.announce(events.CAMERA_SILENT())
            self._silent = True
        if now_s - timeline.reported_s < (period_s if self._silent or not expected else quiet_s):
            return []
        time_s = timeline.coasting_time_s(now_s, period_s)
        if not expected:
            return [self.tracker.coast(time_s)]
        reason = Reason.NO_FRAME if self._camera.has_right_size else Reason.WRONG_GEOMETRY
        return [self.tracker.coast_without_camera(time_s, reason, self._silent and timeline.camera_seems_dead(now_s))]

    def _note_tables(self, lost: bool, cause: str) -> None:
        self.tracker.announce((events.TABLES_LOST if lost else events.TABLES_SOUND)(cause=cause))
        if lost:
            self.tracker.fault()
        elif self._tables_lost:
            self.tracker.reset()
        self._tables_lost = lost

    def _answer(self, packet: Packet, now_s: float) -> None:
        try:
            self._obey(parse(packet, host.FROM_HOST), now_s)
        except (MalformedMessage, InputError) as refusal:
            self.downlink.tell(Ack(packet.apid, packet.sequence, True, str(refusal).encode()[:500]))
        else:
            self.downlink.tell(Ack(packet.apid, packet.sequence, False))

    def _obey(self, command: Message, now_s: float) -> None:
        if self._tables_lost and isinstance(command, host.Reset | host.Standby | host.Hint):
            raise InputError("in SAFE until a sound table image is in place")
        match command:
            case host.Reset():
                self.tracker.reset()
            case host.Standby():
                self.tracker.standby()
            case host.Hint(x, y, z, w, sigma_deg):
                self.tracker.hint((x, y, z, w), sigma_deg)
            case host.GyroSample(time_s, x, y, z):
                self.tracker.gyro(time_s, (x, y, z))
            case host.TimeAndVelocity(time_s, unix_time_s, x, y, z):
                config.require_range("unix_time_s", unix_time_s, 0, 4.1e9)
                self.calendar.offer(DateTie(time_s, unix_time_s, (x, y, z)), self._timeline.camera_time_s(now_s))
            case host.GetParameter(name):
                self._tell_parameter(_parameter(name))
            case host.SetParameter(value, name):
                self._set_parameter(_parameter(name), value)
            case host.DumpFrame(whole):
                if whole and not (self._camera.hello and self._camera.hello.abilities & Content.FRAMES):
                    raise InputError("the camera does not offer whole frames")
                self._dump_next, self._camera.wants_whole_frame = True, whole

    def _tell_parameter(self, name: str) -> None:
        self.downlink.tell(host.Parameter(getattr(self._camera.settings, name), name.encode()))

    def _set_parameter(self, name: str, value: float) -> None:
        given = int(value) if math.isfinite(value) and value == int(value) else value
        values = {**msgspec.structs.asdict(self._camera.settings), name: given}
        self.tracker.settings = self._camera.settings = config.convert(values, RunSettings, "refused")
        self._tell_parameter(name)


def _parameter(name: bytes) -> str:
    text = name[:64].decode(errors="replace")
    if text not in _PARAMETERS:
        raise InputError(config.unknown_name("parameter", text, sorted(_PARAMETERS)))
    return text
