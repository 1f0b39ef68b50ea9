"""What every bridge shares: the tracker's end, which never waits, and the loop that outlives either side."""

import math
import signal
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress

from flightsw.client.link import Ticket, may_pass
from flightsw.links.framing import SEQUENCE_MASK, Deframer, Packet, frame
from flightsw.links.host_messages import TO_HOST
from flightsw.links.message import Ack, MalformedMessage, Message, parse
from flightsw.links.operations_messages import Challenge, RequestChallenge, Signed
from flightsw.links.port import Port
from flightsw.links.signing import sign_payload

_POLL_S = 0.002  # This bounds the error of a time that is read from the far side.
_SILENCE_S = 3.0
_RETRY_S = 0.5
_REMEMBERED_COMMANDS = 256


class TrackerEnd:
    """The port is opened again whenever it is lost. With a key, each command is signed."""

    def __init__(self, url: str, baud: int, key: bytes | None) -> None:
        self.url, self.signs, self._key, self._arrived = url, bool(key), key, threading.Event()
        self._port = Port(url, baud, self._arrived, inbox_bytes=1 << 20, outbox_bytes=1 << 16, required=False)
        self._deframer, self._heard_s = Deframer(), -math.inf
        self._challenge = self._counter = self._sequence = 0
        self._unanswered: OrderedDict[Ticket, Packet] = OrderedDict()  # signed commands that may yet be sent again

    @property
    def is_heard(self) -> bool:
        return self._port.is_connected and time.monotonic() - self._heard_s < _SILENCE_S

    def command(self, message: Message) -> None:
        self._sequence = (self._sequence + 1) & SEQUENCE_MASK
        self.send(Packet(message.APID, self._sequence, message.payload(), is_command=True))

    def send(self, packet: Packet) -> None:
        """Send a command, or drop it if the tracker is disconnected, since it may be stale when the tracker returns."""
        if not self._port.is_connected:
            return
        if self._key and packet.apid not in (Signed.APID, RequestChallenge.APID):
            self._unanswered[packet.apid, packet.sequence] = packet
            if len(self._unanswered) > _REMEMBERED_COMMANDS:
                self._unanswered.popitem(last=False)
            packet = self._signed(packet, self._key)
        self._port.send(frame(packet))

    def receive(self, timeout_s: float) -> list[tuple[Packet, Message | None]]:
        """Each packet that has come, with its message. The message is None if this release cannot parse the packet."""
        self._arrived.wait(timeout_s)
        self._arrived.clear()
        heard: list[tuple[Packet, Message | None]] = []
        for packet in self._deframer.feed(self._port.inbox.take()):
            self._heard_s, message = time.monotonic(), None
            with suppress(MalformedMessage):
                message = parse(packet, TO_HOST)
            if isinstance(message, Challenge):
                self._challenge, self._counter = message.challenge, max(self._counter, message.counter)
            if not (isinstance(message, Ack) and self._sends_again(message)):
                heard.append((packet, message))
        return heard

    def close(self) -> None:
        self._port.close()

    def _signed(self, packet: Packet, key: bytes) -> Packet:
        self._counter += 1
        envelope = sign_payload(key, self._challenge, self._counter, packet.apid, packet.payload)
        return packet._replace(apid=Signed.APID, payload=envelope.payload())

    def _sends_again(self, ack: Ack) -> bool:
        """A tracker that has just started refuses the first command, and gives its challenge with that refusal."""
        packet = self._unanswered.pop((ack.apid, ack.sequence), None)
        if not (packet and self._key and ack.refused and may_pass(ack)):
            return False
        self._port.send(frame(self._signed(packet, self._key)))
        return True


class Bridge:
    """A subclass connects to the far side in `open`, and passes things on in `step`. Both may raise OSError."""

    far_side: str  # its name and address, for the user

    def __init__(self, tracker: TrackerEnd, say: Callable[[str], None]) -> None:
        self.tracker, self._say, self._is_stopping = tracker, say, False
        self._said: dict[str, str] = {}

    def open(self) -> None:
        raise NotImplementedError

    def step(self, heard: list[tuple[Packet, Message | None]]) -> str | None:
        """Take what has come from each side. Returns what it is still waiting for from the far one, if anything."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def say(self, topic: str, text: str) -> None:
        """Tell the user, unless this repeats the last text on the same topic."""
        if self._said.get(topic) != text:
            self._said[topic] = text
            self._say(text)

    def run(self, duration_s: float = math.inf) -> None:
        """Run until the time is up, or SIGTERM comes."""
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_is_stopping", True))
        end_s, is_open, retry_s = time.monotonic() + duration_s, False, 0.0
        while not self._is_stopping and time.monotonic() < end_s:
            heard, name = self.tracker.receive(_POLL_S), f"the tracker on {self.tracker.url}"
            self.say("tracker", f"connected to {name}" if self.tracker.is_heard else f"waiting for {name}")
            if not is_open and time.monotonic() < retry_s:
                continue
            try:
                if not is_open:
                    self.open()
                    is_open = True
                lacking = self.step(heard)
                self.say("far side", f"waiting for {lacking}" if lacking else f"connected to {self.far_side}")
            except OSError as error:
                self.say("far side", f"waiting for {self.far_side}")
                self.say("cause", f"{self.far_side}: {error.strerror or error}")
                if is_open:
                    self.close()
                is_open, retry_s = False, time.monotonic() + _RETRY_S
        self.tracker.close()
