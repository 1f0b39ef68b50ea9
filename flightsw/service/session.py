"""Everything between bytes in and bytes out, with no I/O and no clock: a recording of its inputs replays exactly."""

import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from enum import IntEnum

import msgspec

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.links import host_messages as host
from flightsw.links.camera_messages import Content
from flightsw.links.frames import Frame
from flightsw.links.framing import Deframer, Packet
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, MalformedMessage, Message, parse
from flightsw.service.camera_control import CameraControl
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.settings import RunSettings

Sender = Callable[[bytes], None]
_PARAMETERS = [*RunSettings.RANGES.keys() - {"baud"}, "use_filter"]


class Input(IntEnum):
    """The numbers are stored in recordings."""

    TICK = 0
    CAMERA = 1
    HOST = 2
    TABLES_LOST = 3  # data: the cause
    TABLES_SOUND = 4  # likewise


class Session:
    def __init__(
        self, tracker: LinkedTracker, settings: RunSettings, to_camera: Sender, to_host: Sender | None = None
    ) -> None:
        self.tracker = tracker
        self.dump: Iterator[Message] = iter(())  # what is left of a frame that the host asked for
        self._camera = CameraControl(tracker, settings, to_camera)
        self._to_host, self._encoder, self._commands = to_host, Encoder(), Deframer()
        self._frames = self._valid_frames = self._dropped_frames = 0
        self._heard_s = self._reported_s = 0.0
        self._clock_offset_s = 0.0  # the camera's clock less ours
        self._silent = self._dump_next = self._tables_lost = False

    def handle(self, kind: Input, now_s: float, data: bytes = b"") -> list[Report]:
        reports = []
        if kind is Input.CAMERA:
            reports = self._take_frames(now_s, data)
        elif kind is Input.HOST:
            for packet in self._commands.feed(data):
                self._answer(packet)
        elif kind is Input.TICK:
            reports = self._coast(now_s)
        else:
            self._note_tables(kind is Input.TABLES_LOST, data.decode(errors="replace"))
        self._camera.steer(now_s, self._silent)
        for report in reports if self._to_host else ():
            for event in report.events:
                self.tell_host(host.Notice.of(report.time_s, event))
            self.tell_host(host.Attitude.of(report))
        return reports

    def tell_host(self, message: Message) -> None:
        if self._to_host:
            self._to_host(self._encoder.encode(message))

    def health(self, now_s: float, reconnections: int, dropped_telemetry: int, write_failures: int) -> host.Health:
        link = self._camera.deframer.counts
        counts = [
            int(now_s),
            self._frames,
            self._valid_frames,
            self._dropped_frames + self._camera.assembler.incomplete,
        ]
        counts += [link.packets, link.corrupt, link.oversized, link.repeated, link.missed, reconnections]
        counts += [self._commands.counts.corrupt + self._commands.counts.oversized, dropped_telemetry, write_failures]
        return host.Health(PROTOCOL_VERSION, host.MODE_CODES[self.tracker.mode], *(count % 2**32 for count in counts))

    def _take_frames(self, now_s: float, data: bytes) -> list[Report]:
        packets = self._camera.deframer.counts.packets
        frames = self._camera.receive(data)
        if frames or (self._camera.deframer.counts.packets > packets and not self._silent):
            self._heard_s = now_s
        if frames and self._silent:
            self.tracker.announce("camera", "frames resumed")
            self._silent = False
        # Spot lists and windows take microseconds, but a second whole image in hand means that we are behind.
        keep = 1 if frames and frames[-1].image is not None else self._camera.settings.backlog_frames
        if (late := len(frames) - keep) > 0:
            self._dropped_frames += late
            self.tracker.announce("camera", f"fell behind: {late} old frames dropped")
        return [self._track(frame, now_s) for frame in frames[-keep:]]

    def _track(self, frame: Frame, now_s: float) -> Report:
        if self._dump_next and (frame.image is not None or not self._camera.wants_whole_frame):
            self.dump, self._dump_next, self._camera.wants_whole_frame = frame.messages(), False, False
        report = self.tracker.step_frame(frame)
        self._camera.follow(frame, report)
        self._frames += 1
        self._valid_frames += report.valid
        self._reported_s, self._clock_offset_s = now_s, report.time_s - now_s
        return report

    def _coast(self, now_s: float) -> list[Report]:
        """With no frames coming, reports go on at the frame rate."""
        settings = self._camera.settings
        period_s = 1 / settings.frame_rate_hz
        quiet_s = settings.silent_frames * period_s
        expected = self.tracker.mode not in (Mode.STANDBY, Mode.SAFE)
        if not expected:
            self._heard_s = now_s
        if not self._silent and now_s - self._heard_s > quiet_s:
            self.tracker.announce("camera", "silent")
            self._silent = True
        if now_s - self._reported_s < (period_s if self._silent or not expected else quiet_s):
            return []
        self._reported_s = now_s
        # Half a period early, so that a frame already on its way does not seem to go back in time.
        return [self.tracker.coast(now_s + self._clock_offset_s - period_s / 2)]

    def _note_tables(self, lost: bool, cause: str) -> None:
        self.tracker.announce("tables", cause)
        if lost:
            self.tracker.fault()
        elif self._tables_lost:
            self.tracker.reset()
        self._tables_lost = lost

    def _answer(self, packet: Packet) -> None:
        try:
            self._obey(parse(packet, host.FROM_HOST))
        except (MalformedMessage, InputError) as refusal:
            self.tell_host(Ack(packet.apid, packet.sequence, True, str(refusal).encode()[:500]))
        else:
            self.tell_host(Ack(packet.apid, packet.sequence, False))

    def _obey(self, command: Message) -> None:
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
                self.tracker.set_date(datetime.fromtimestamp(unix_time_s, UTC), time_s, (x, y, z))
            case host.GetParameter(name):
                self._tell_parameter(_parameter(name))
            case host.SetParameter(value, name):
                self._set_parameter(_parameter(name), value)
            case host.DumpFrame(whole):
                if whole and not (self._camera.hello and self._camera.hello.abilities & Content.FRAMES):
                    raise InputError("the camera does not offer whole frames")
                self._dump_next, self._camera.wants_whole_frame = True, whole

    def _tell_parameter(self, name: str) -> None:
        self.tell_host(host.Parameter(getattr(self._camera.settings, name), name.encode()))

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
