"""The tracker's end of the camera link: greeting, choosing what the link can carry, and asking for windows."""

import math
from collections.abc import Callable

from firmware_tables.errors import InputError
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.links import camera_messages as messages
from flightsw.links.camera_messages import Configure, Content, Greet, Hello, WindowRequest
from flightsw.links.frames import Assembler, Frame
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, MalformedMessage, Message, parse
from flightsw.service.linked_tracker import LinkedTracker
from flightsw.service.settings import RunSettings

_LOAD = 0.8  # of the link's capacity that frames may use
_PACKET_BYTES = 40  # of framing and fields around a packet's spots or pixels, at most
_WINDOWS = (8, 24)  # the fewest worth asking for, and the most
_MOST_SPOTS = 100
_REST_FRAMES = 50  # of spot lists, after windows have failed
_RETRY_S = 0.25


class CameraControl:
    def __init__(self, tracker: LinkedTracker, settings: RunSettings, send: Callable[[bytes], None]) -> None:
        self.settings = settings
        self.deframer = Deframer()
        self.assembler = Assembler(tracker.camera.width, tracker.camera.height)
        self.hello: Hello | None = None
        self.wants_whole_frame = False
        self._tracker, self._send, self._encoder = tracker, send, Encoder()
        self._asked: Configure | None = None
        self._unanswered: int | None = None  # the sequence count of a Configure
        self._asked_s = -math.inf
        self._windows_asked = False
        self._resting_frames = 0

    def receive(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        for packet in self.deframer.feed(data):
            try:
                message = parse(packet, messages.FROM_CAMERA)
                if isinstance(message, Hello):
                    frames *= not self._meet(message)
                elif isinstance(message, Ack):
                    self._note(message)
                elif not packet.is_repeat:
                    frames += self.assembler.take(message)  # type: ignore[arg-type]
            except MalformedMessage:
                self.deframer.counts.corrupt += 1
        return frames

    def steer(self, now_s: float, silent: bool) -> None:
        """Send what is due. A silent camera may have restarted, so it is greeted again."""
        wanted = self._wanted() if self.hello else None
        due = now_s - self._asked_s >= _RETRY_S
        if due and (silent or not self.hello):
            self._post(Greet(PROTOCOL_VERSION))
            self._asked_s = now_s
        elif wanted and (wanted != self._asked or (due and self._unanswered is not None)):
            self._asked, self._asked_s, self._unanswered = wanted, now_s, self._encoder.next_sequence(Configure)
            self._post(wanted)

    def follow(self, frame: Frame, report: Report) -> None:
        """After each frame: windows for the next while they serve, and otherwise none."""
        period_s, count, size = 1 / self.settings.frame_rate_hz, self._window_count(), self.settings.window_px
        can_do_without = bool(self.hello and self.hello.abilities & Content.SPOTS)
        # Stars too large for their windows would otherwise lose every second frame.
        self._resting_frames = _REST_FRAMES if frame.windows and not report.valid else self._resting_frames - 1
        if count and report.valid and self._tracker.mode is Mode.TRACK and self.hello:
            stars = self._tracker.predicted_stars(period_s, count)
            trail_px = abs(stars[:, 2:]).max(initial=0) * (self.settings.exposure_s or self.hello.exposure_us / 1e6)
            if not (can_do_without and (self._resting_frames > 0 or trail_px > size / 3)):
                self._post(WindowRequest.of(min(round((report.time_s + period_s) * 1e6), 2**64 - 1), size, stars))
                self._windows_asked = True
                return
        if self._windows_asked or frame.windows:
            self._post(WindowRequest(0, size, b""))
            self._windows_asked = False

    def _post(self, message: Message) -> None:
        self._send(self._encoder.encode(message))

    def _meet(self, hello: Hello) -> bool:
        """True when the camera has restarted."""
        camera, known = self._tracker.camera, self.hello
        if (hello.width, hello.height) != (camera.width, camera.height):
            problem = (
                f"the camera is {hello.width} x {hello.height} pixels, and its file {camera.width} x {camera.height}"
            )
            if not known:
                raise InputError(problem)
            self._tracker.announce("camera", problem)
        restarted = known is not None and hello.boot_id != known.boot_id
        if restarted:
            self._tracker.announce("camera", "restarted")
            self._tracker.forget_clock()
        self.hello, self._asked = hello, None
        return restarted

    def _note(self, ack: Ack) -> None:
        if (ack.apid, ack.sequence) == (Configure.APID, self._unanswered):
            self._unanswered = None
            if ack.refused:
                self._tracker.announce("camera", f"refused its settings: {ack.data[:200].decode(errors='replace')}")

    def _frame_bytes(self) -> float:
        """What one frame may take, at ten bits a byte."""
        return _LOAD * self.settings.baud / 10 / self.settings.frame_rate_hz

    def _sends_whole_frames(self, hello: Hello) -> bool:
        fits = hello.width * hello.height * hello.bits / 8 * 1.02 <= self._frame_bytes()
        chosen = self.settings.content == "frames" or (self.settings.content == "auto" and fits)
        return bool(hello.abilities & Content.FRAMES) and (chosen or self.wants_whole_frame)

    def _window_count(self) -> int:
        hello, content = self.hello, self.settings.content
        if not hello or not hello.abilities & Content.WINDOWS or content == "spots" or self._sends_whole_frames(hello):
            return 0
        fitting = int(self._frame_bytes() / (self.settings.window_px**2 * hello.bits / 8 + _PACKET_BYTES))
        if content == "windows" or not hello.abilities & Content.SPOTS:
            fitting = max(fitting, _WINDOWS[0])
        return min(fitting, _WINDOWS[1]) if fitting >= _WINDOWS[0] else 0

    def _wanted(self) -> Configure:
        assert self.hello
        settings = self.settings
        whole = self._sends_whole_frames(self.hello) or not self.hello.abilities & Content.SPOTS
        content = Content.FRAMES if whole else Content.SPOTS
        if self._tracker.mode in (Mode.STANDBY, Mode.SAFE) and not self.wants_whole_frame:
            content = Content.NOTHING
        spots = min(max(int(self._frame_bytes() - _PACKET_BYTES) // messages.SPOT.itemsize, 8), _MOST_SPOTS)
        times_us = round(1e6 / settings.frame_rate_hz), round(1e6 * settings.exposure_s)
        return Configure(content, spots, *times_us, round(100 * settings.gain))
