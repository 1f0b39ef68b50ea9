"""Everything sent to the host. Attitude and answers go at once; then come other telemetry, and last bulk data."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from firmware_tables.errors import InputError
from flightsw.links.camera_messages import CHUNK_BYTES
from flightsw.links.fields import as_text
from flightsw.links.framing import Packet
from flightsw.links.host_messages import FROM_HOST
from flightsw.links.message import Ack, Encoder, MalformedMessage, Message, check_limits, parse

MOST_LOAD = 0.85  # the share of the link that may be in use for anything else to be sent
_LONGEST_WAIT_S = 0.04  # that one piece of bulk data may keep an Attitude waiting
_LONGEST_BURST_S = 0.06  # a little over the time between ticks
_LEAST_PIECE_BYTES = 32
_MOST_WAITING = 256


class Downlink:
    def __init__(self, send: Callable[[bytes], None] | None, baud: int, heads: int = 1) -> None:
        self.is_connected = send is not None
        self.baud, self.heads = baud, heads
        self.piece_bytes = int(min(max(baud / 10 * _LONGEST_WAIT_S, _LEAST_PIECE_BYTES), CHUNK_BYTES))
        self.dropped = 0
        self.bulk: dict[str, Iterator[Message]] = {}  # by purpose; they take turns, and a new one replaces the old
        self._send, self._encoder = send, Encoder()
        self._waiting: deque[Message] = deque()
        self._credit_bytes = self._paced_s = 0.0

    @property
    def is_behind(self) -> bool:
        return len(self._waiting) > _MOST_WAITING // 2

    def tell(self, message: Message) -> None:
        if self._send:
            packet = self._encoder.encode(message)
            self._credit_bytes -= len(packet)
            self._send(packet)

    def answer(self, packet: Packet, obey: Callable[[Message], None]) -> None:
        """Have a command carried out, and acknowledge it. `obey` refuses by raising InputError."""
        try:
            command = parse(packet, FROM_HOST)
            check_limits(command)
            if (head := getattr(command, "head", 0)) >= self.heads:
                raise InputError(f"there is no head {head}")
            obey(command)
        except (MalformedMessage, InputError) as refusal:
            self.refuse(packet, str(refusal))
        else:
            self.tell(Ack(packet.apid, packet.sequence, False))

    def refuse(self, packet: Packet, reason: str) -> None:
        self.tell(Ack(packet.apid, packet.sequence, True, as_text(reason)))

    def offer(self, message: Message, is_asked_for: bool) -> None:
        """An answer goes at once, and anything else waits its turn."""
        if is_asked_for:
            self.tell(message)
        else:
            self.queue([message])

    def queue(self, messages: Iterable[Message]) -> None:
        """To be sent as the line has time. If it has too little, the oldest are dropped."""
        self._waiting.extend(messages)
        while len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft()
            self.dropped += 1

    def send_waiting(self, now_s: float, is_draining: bool) -> None:
        """Send what the line has had time for, unless the host is not taking what it already has."""
        rate = MOST_LOAD * self.baud / 10
        earned = self._credit_bytes + rate * (now_s - self._paced_s)
        self._credit_bytes, self._paced_s = min(max(earned, -rate), rate * _LONGEST_BURST_S), now_s
        while is_draining and self._send and self._credit_bytes > 0 and (message := self._next()):
            self.tell(message)

    def _next(self) -> Message | None:
        if self._waiting:
            return self._waiting.popleft()
        for purpose in list(self.bulk):
            source = self.bulk.pop(purpose)
            if message := next(source, None):
                self.bulk[purpose] = source
                return message
        return None
