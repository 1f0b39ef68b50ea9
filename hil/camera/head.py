"""The camera's side of the protocol, on bytes alone. It is also the model for a microcontroller's."""

from collections.abc import Callable

import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.frame import Frame, Window
from flightsw.imaging.stars import Image, find_enough_stars
from flightsw.links import camera_messages as messages
from flightsw.links.camera_messages import ClockQuery, ClockReply, Configure, Content, Greet, Hello, WindowRequest
from flightsw.links.frames import messages_of
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, MalformedMessage, Message, parse
from hil.camera.sources import Exposure, Source

ALL_CONTENT = Content.SPOTS | Content.WINDOWS | Content.FRAMES
_REQUEST_FRAMES = 5  # periods for which a window request holds


class Head:
    def __init__(
        self,
        source: Source,
        boot_id: int,
        abilities: Content = ALL_CONTENT,
        clock: Callable[[], float | None] | None = None,
    ) -> None:
        """`clock` reads the time that frames are stamped in, or gives None while that has not started."""
        self._clock = clock
        self.configuration = Configure(Content.NOTHING, 0, 100_000, 0, 0)
        self._source, self._boot_id, self._abilities = source, boot_id, abilities
        self._deframer, self._encoder = Deframer(), Encoder()
        self._request: WindowRequest | None = None

    def hello(self) -> bytes:
        source = self._source
        geometry = (source.bits, source.width, source.height)
        settings = (round(source.exposure_s * 1e6), round(source.gain * 100))
        abilities = (
            int(self._abilities) + messages.PLAYS_BACK * source.plays_back + messages.TELLS_TIME * bool(self._clock)
        )
        return self._encoder.encode(Hello(PROTOCOL_VERSION, abilities, *geometry, self._boot_id, *settings))

    def take(self, data: bytes) -> list[bytes]:
        """Obey the commands in `data`, and return the replies."""
        replies = []
        for packet in self._deframer.feed(data):
            try:
                command = parse(packet, messages.TO_CAMERA)
                self._obey(command)
            except (MalformedMessage, InputError) as refusal:
                replies.append(self._encoder.encode(Ack(packet.apid, packet.sequence, True, str(refusal).encode())))
                continue
            if isinstance(command, Greet):
                replies.append(self.hello())
            elif isinstance(command, ClockQuery):
                if self._clock and (time_s := self._clock()) is not None:
                    replies.append(self._encoder.encode(ClockReply(command.asked_us, round(time_s * 1e6))))
            elif isinstance(command, Configure):
                replies.append(self._encoder.encode(Ack(packet.apid, packet.sequence, False)))
        return replies

    def packets(self, exposure: Exposure) -> list[bytes]:
        time_us, dark = max(round(exposure.time_s * 1e6), 0), self._source.dark
        image = dark.apply(np.asarray(exposure.image)) if dark else np.asarray(exposure.image)
        if windows := self._windows(time_us, image):
            frame = Frame(time_us, windows=windows)
        elif self.configuration.content == Content.FRAMES:
            frame = Frame(time_us, image=image)
        else:
            spots = find_enough_stars(image)
            frame = Frame(time_us, spots=spots[spots[:, 2].argsort()[: self.configuration.max_spots]])
        return [self._encoder.encode(message) for message in messages_of(frame)]

    def _obey(self, command: Message) -> None:
        if isinstance(command, Configure):
            if command.content not in (Content.NOTHING, Content.SPOTS, Content.FRAMES) or command.period_us < 1000:
                raise InputError("content must be 0, 1 or 4, and the period at least 1 ms")
            if command.content & ~self._abilities:
                raise InputError("this camera cannot send that content")
            self.configuration, self._request = command, None
            self._source.adjust(command.exposure_us / 1e6, command.gain_percent / 100, command.period_us / 1e6)
        elif isinstance(command, WindowRequest):
            low, high = messages.WINDOW_RANGE_PX
            if not (self._abilities & Content.WINDOWS and low <= command.size <= high):
                raise InputError("this camera cannot send such windows")
            self._request = command if len(command.stars()) else None

    def _windows(self, time_us: int, image: Image) -> list[Window]:
        request = self._request
        if request is None or abs(time_us - request.time_us) > _REQUEST_FRAMES * self.configuration.period_us:
            return []
        stars, size = request.stars(), request.size
        corners = np.round(stars[:, :2] + stars[:, 2:] * (time_us - request.time_us) / 1e6).astype(int) - size // 2
        corners = corners.clip(0, np.maximum(np.array(image.shape[::-1]) - size, 0))
        return [Window(left, top, image[top : top + size, left : left + size]) for left, top in corners.tolist()]
