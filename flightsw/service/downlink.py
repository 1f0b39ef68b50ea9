"""Everything sent to the host. Bulk data waits behind telemetry and answers, and takes only what they leave."""

from collections.abc import Callable, Iterator

from flightsw.links.camera_messages import CHUNK_BYTES
from flightsw.links.message import Encoder, Message

_BULK_LOAD = 0.85  # the most of the link that is used while there is bulk data to send
_LONGEST_WAIT_S = 0.04  # that one piece of bulk data may keep an Attitude waiting
_LONGEST_BURST_S = 0.06  # a little over the time between ticks
_LEAST_PIECE_BYTES = 32


class Downlink:
    def __init__(self, send: Callable[[bytes], None] | None, baud: int) -> None:
        self.is_connected = send is not None
        self.bytes_a_second = baud / 10
        self.piece_bytes = int(min(max(self.bytes_a_second * _LONGEST_WAIT_S, _LEAST_PIECE_BYTES), CHUNK_BYTES))
        self.bulk: Iterator[Message] = iter(())
        self._send, self._encoder = send, Encoder()
        self._credit_bytes = self._paced_s = 0.0

    def tell(self, message: Message) -> None:
        if self._send:
            packet = self._encoder.encode(message)
            self._credit_bytes -= len(packet)
            self._send(packet)

    def send_bulk(self, now_s: float, is_draining: bool) -> None:
        """Send what the line has had time for, unless the host is not taking what it already has."""
        rate = _BULK_LOAD * self.bytes_a_second
        earned = self._credit_bytes + rate * (now_s - self._paced_s)
        self._credit_bytes, self._paced_s = min(max(earned, -rate), rate * _LONGEST_BURST_S), now_s
        while is_draining and self._send and self._credit_bytes > 0 and (message := next(self.bulk, None)):
            self.tell(message)
