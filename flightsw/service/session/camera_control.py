"""The tracker's end of the camera link: greeting, choosing what the link can carry, and asking for windows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from flightsw.executive import events
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links import camera_messages as messages
from flightsw.links import direct
from flightsw.links.camera_messages import (
    Chunk,
    ClockQuery,
    ClockReply,
    Configure,
    Content,
    Greet,
    Hello,
    WindowRequest,
)
from flightsw.links.frames import Assembler
from flightsw.links.framing import Deframer, Packet
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, MalformedMessage, Message, parse
from flightsw.service.session.auto_exposure import AutoExposure, Limits, Seen, count_saturated
from flightsw.service.session.clock_fit import Interval
from flightsw.service.session.clocks import CameraClock
from flightsw.service.session.containment import CannotGoOnError
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.settings import RunSettings

_LOAD = 0.8  # the share of the link's capacity that frames may use
_PACKET_BYTES = 40  # the most bytes of framing and fields round a packet's spots or pixels
_LEAST_WINDOWS, _MOST_WINDOWS = 8, 24  # Fewer windows are not worth asking for.
_MOST_SPOTS = 100
_REST_FRAMES = 50  # After windows have failed, spot lists are used for this many frames.
_RETRY_S = 0.25
_USABLE_RATE_RAD_S = math.radians(0.5)  # one sigma
_MOST_DOUBLINGS = 10
_MOST_GREETINGS = 16  # the most Greet commands that a busy camera may have waiting


class Arrival(NamedTuple):
    frame: Frame
    has_right_size: bool


class CameraControl:
    def __init__(self, tracker: LinkedTracker, settings: RunSettings, send: Callable[[bytes], None]) -> None:
        self.settings = settings
        self.deframer = Deframer()
        self.assembler = Assembler(tracker.camera.width, tracker.camera.height)
        self.clock = CameraClock()
        self.hello: Hello | None = None
        self.small_packets: list[Packet] = []  # the packets in the latest input, except chunks of whole frames
        self.wants_whole_frame = False
        self.restarts = self.clock_replies = 0
        self.insists_on_size = False  # with no host to tell, a camera of the wrong size at the start is an error
        self._auto: AutoExposure | None = None
        # Refusals of automatic exposure's requests. After one it leaves the gain alone, and after two it stops.
        self._refusals = 0
        self._tracker, self._send, self._encoder = tracker, send, Encoder()
        self._size = self._file_size = (tracker.camera.width, tracker.camera.height)
        self._state: object = None  # all that the wanted configuration depends on
        self._wanted: Configure | None = None
        self._asked: Configure | None = None
        self._unanswered: int | None = None  # the sequence count of a Configure
        self._greeted_s = self._configured_s = -math.inf
        self._greetings = 0  # Greet commands that await an answer
        self._fruitless_configures = 0  # Configure commands sent since the last frame
        self._windows_asked = False
        self._resting_frames = 0

    @property
    def has_right_size(self) -> bool:
        return self._size == self._file_size

    @property
    def may_repeat(self) -> bool:
        return self.settings.allow_repeated_frames or self.offers(messages.PLAYS_BACK)

    @property
    def exposure_s(self) -> float:
        return self._asked_exposure[0] or (self.hello.exposure_us / 1e6 if self.hello else 0)

    @property
    def gain(self) -> float:
        return self._asked_exposure[1] or (self.hello.gain_percent / 100 if self.hello else 0)

    @property
    def period_s(self) -> float:
        """Frames cannot come faster than they are exposed."""
        return max(1 / self.settings.frame_rate_hz, self.exposure_s)

    @property
    def _asked_exposure(self) -> tuple[float, float]:
        """The exposure and gain to ask for. 0 leaves the camera's own."""
        if self._auto and self.settings.auto_exposure and self._refusals < 2:
            return self._auto.exposure_s, 0.0 if self._refusals else self._auto.gain
        return self.settings.exposure_s, self.settings.gain

    def offers(self, ability: int) -> bool:
        return bool(self.hello and self.hello.abilities & ability)

    def clock_offset(self, time_s: float) -> Interval | None:
        """The tracker's clock minus the camera's."""
        return self.clock.offset_at(time_s, self.period_s, self.exposure_s, self.settings.camera_latency_s)

    def use_tracker(self, tracker: LinkedTracker) -> None:
        """Switch to another tracker, whose camera file may give another size."""
        self._tracker, size = tracker, (tracker.camera.width, tracker.camera.height)
        if size != self._file_size:
            self.assembler = Assembler(*size)
            self._size = self._file_size = size
            if self.hello:
                self._note_size((self.hello.width, self.hello.height), is_first=False)

    def ask_the_time(self, now_s: float) -> None:
        if self.offers(messages.TELLS_TIME) and self.clock.query_is_due(now_s):
            self._post(ClockQuery(int(now_s * 1e6)))

    def receive(self, data: bytes, now_s: float) -> list[Arrival]:
        arrivals: list[Arrival] = []
        packets = self.deframer.feed(data)
        self.small_packets = [packet for packet in packets if packet.apid != Chunk.APID]
        for packet in packets:
            if packet.apid not in messages.FROM_CAMERA:
                continue  # The packet is from a later version of the protocol.
            try:
                message = parse(packet, messages.FROM_CAMERA)
                if isinstance(message, Hello):
                    camera_restarted = self._take_hello(message, now_s)
                    if camera_restarted:
                        arrivals.clear()
                elif isinstance(message, Ack):
                    self._take_ack(message)
                elif isinstance(message, ClockReply):
                    self.clock_replies += 1
                    self.clock.take_reply(message, now_s)
                elif not packet.is_repeat:
                    if isinstance(message, Chunk):
                        self._note_chunk_size(message)
                    frames = self.assembler.take(message)  # type: ignore[arg-type]
                    arrivals += [Arrival(frame, self.has_right_size) for frame in frames]
            except MalformedMessage:
                self.deframer.counts.corrupt += 1
        if arrivals:
            self._fruitless_configures = 0
        return arrivals

    def receive_frame(self, data: bytes | Frame) -> list[Arrival]:
        """Take a whole frame from a camera on this board."""
        frame = data if isinstance(data, Frame) else direct.unpacked(data)
        assert frame.image is not None
        self._note_size((frame.image.shape[1], len(frame.image)), is_first=False)
        self._fruitless_configures = 0
        return [Arrival(frame, self.has_right_size)]

    def receive_image_spots(self, data: bytes) -> list[Arrival]:
        """Take a frame from the recording of an anomaly, which stores only the spots of a whole frame."""
        frame, size = direct.unpacked_spots(data)
        self._note_size(size, is_first=False)
        return [Arrival(frame, self.has_right_size)]

    def start_again(self) -> None:
        """Drop any frame that has partly come, and configure the camera afresh."""
        incomplete, self.assembler = self.assembler.incomplete, Assembler(*self._file_size)
        self.assembler.incomplete = incomplete
        self._auto = self._state = self._asked = None

    def choose_exposure(self, frame: Frame, report: Report) -> None:
        """Update automatic exposure. Call this after each frame that could be searched."""
        if not (self.settings.auto_exposure and (hello := self.hello)):
            self._auto, self._refusals = None, 0
            return
        self._auto = self._auto or AutoExposure(self.exposure_s, self.gain)
        settings, tracker = self.settings, self._tracker
        full_scale = frame.full_scale or (255 if hello.bits == 8 else 65535)
        knows_rate = max(report.rate_sigma_rad_s) < _USABLE_RATE_RAD_S
        speed_px_s = math.hypot(*report.rate_rad_s[:2]) * report.focal_length_px if knows_rate else 0.0
        seen = Seen(report.spots, 0, speed_px_s=speed_px_s)
        if report.valid:
            in_view = len(frame.windows) if frame.windows else len(tracker.predicted_stars(0.0, messages.MAX_SPOTS))
            saturated = count_saturated(frame, tracker.used_stars().spots, full_scale)
            seen = seen._replace(stars=report.stars, stars_in_view=in_view, saturated_stars=saturated)
        limits = Limits(
            settings.max_exposure_s or 1 / settings.frame_rate_hz, 1 if self._refusals else settings.max_gain
        )
        self._auto.take(frame, seen, limits, max(full_scale, 1))

    def steer(self, now_s: float, silent: bool) -> None:
        """Send what is due. A camera that is silent or of the wrong size may have restarted, so it is greeted again."""
        state = (self.hello, self.settings, self._tracker.mode, self.wants_whole_frame, self._asked_exposure)
        if state != self._state:
            self._state, self._wanted = state, self._choose_configuration(self.hello) if self.hello else None
        wanted = self._wanted
        # A camera may answer only between exposures, and start a new one at each Configure.
        retry_is_due = self._unanswered is not None and now_s - self._configured_s >= max(_RETRY_S, 1.5 * self.period_s)
        if wanted and (wanted != self._asked or retry_is_due):
            self._asked, self._configured_s, self._unanswered = wanted, now_s, self._encoder.next_sequence(Configure)
            self._fruitless_configures += 1
            self._post(wanted)
        elif (silent or not (self.hello and self.has_right_size)) and now_s - self._greeted_s >= _RETRY_S:
            self._greeted_s, self._greetings = now_s, min(self._greetings + 1, _MOST_GREETINGS)
            self._post(Greet(PROTOCOL_VERSION))

    def follow(self, frame: Frame, report: Report) -> None:
        """After each frame, request windows for the next one, or cancel them if they no longer work."""
        period_s, count, size = self.period_s, self._window_count(), self.settings.window_px
        offers_spots = self.offers(Content.SPOTS)
        # Stars too large for their windows would otherwise lose every second frame.
        self._resting_frames = _REST_FRAMES if frame.windows and not report.valid else self._resting_frames - 1
        if count and report.valid and self._tracker.mode is Mode.TRACK and self.hello:
            stars = self._tracker.predicted_stars(period_s, count)
            trail_px = abs(stars[:, 2:]).max(initial=0) * self.exposure_s
            prefers_spots = offers_spots and (self._resting_frames > 0 or trail_px > size / 3)
            if not prefers_spots:
                self._post(WindowRequest.of(min(round((report.time_s + period_s) * 1e6), 2**64 - 1), size, stars))
                self._windows_asked = True
                return
        if self._windows_asked or frame.windows:
            self._post(WindowRequest(0, size, b""))
            self._windows_asked = False

    def _post(self, message: Message) -> None:
        self._send(self._encoder.encode(message))

    def _take_hello(self, hello: Hello, now_s: float) -> bool:
        """Returns True if the camera has restarted."""
        known, was_asked = self.hello, self._greetings > 0
        self._greetings = max(self._greetings - 1, 0)
        if hello != known:  # A repeated Hello must not overrule the size that whole frames have shown.
            self._note_size((hello.width, hello.height), is_first=known is None)
        restarted = known is not None and hello.boot_id != known.boot_id
        if restarted:
            self.restarts += 1
            self.clock.forget(now_s)
            self._tracker.announce(events.CAMERA_RESTARTED())
            self._tracker.forget_clock()
        # An unchanged camera may have lost its settings, or be part-way through a long exposure that a Configure would
        # cut short. So it is configured again, but each time after twice as long.
        patience_s = self.period_s * 2 ** min(self._fruitless_configures, _MOST_DOUBLINGS)
        if hello != known or not was_asked or (self.has_right_size and now_s - self._configured_s > patience_s):
            self._asked = None
        self.hello = hello
        return restarted

    def _note_chunk_size(self, chunk: Chunk) -> None:
        """Take the size from a whole frame, unless Hello gave a wrong size. Only another Hello can correct that."""
        if not self.hello or (self.hello.width, self.hello.height) == self._file_size:
            self._note_size((chunk.width, chunk.height), is_first=False)

    def _note_size(self, size: tuple[int, int], is_first: bool) -> None:
        if size == self._size:
            return
        self._size, (file_width, file_height) = size, self._file_size
        if self.has_right_size:
            self._tracker.announce(events.RIGHT_SIZE())
            return
        event = events.WRONG_SIZE(width=size[0], height=size[1], file_width=file_width, file_height=file_height)
        if is_first and self.insists_on_size:
            raise CannotGoOnError(event.cause)
        self._tracker.announce(event)

    def _take_ack(self, ack: Ack) -> None:
        if (ack.apid, ack.sequence) == (Configure.APID, self._unanswered):
            self._unanswered = None
            if ack.refused:
                if self._auto is not None:
                    self._refusals += 1
                self._tracker.announce(events.CAMERA_REFUSED(reason=ack.data[:200].decode(errors="replace")))

    def _frame_bytes(self) -> float:
        """The bytes that one frame may use on the link, at ten bits a byte."""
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
            fitting = max(fitting, _LEAST_WINDOWS)
        return min(fitting, _MOST_WINDOWS) if fitting >= _LEAST_WINDOWS else 0

    def _choose_configuration(self, hello: Hello) -> Configure:
        settings = self.settings
        whole = self._sends_whole_frames(hello) or not hello.abilities & Content.SPOTS
        content = Content.FRAMES if whole else Content.SPOTS
        if self._tracker.mode in (Mode.STANDBY, Mode.SAFE) and not self.wants_whole_frame:
            content = Content.NOTHING
        packets, spot_bytes = 1, messages.SPOT.itemsize
        if hello.abilities & messages.SENDS_ERRORS:
            packets, spot_bytes = 2, spot_bytes + messages.SPOT_ERROR.itemsize
        spots = min(max(int(self._frame_bytes() - packets * _PACKET_BYTES) // spot_bytes, 8), _MOST_SPOTS)
        exposure_s, gain = self._asked_exposure
        times_us = round(1e6 * max(1 / settings.frame_rate_hz, exposure_s)), round(1e6 * exposure_s)
        return Configure(content, spots, *times_us, round(100 * gain))
