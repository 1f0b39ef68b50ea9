"""Everything sent to the host. Attitude and answers go at once; then come other telemetry, and last bulk data."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from firmware_tables.errors import InputError
from flightsw.links.camera_messages import CHUNK_BYTES
from flightsw.links.clients import ONLY_CLIENT
from flightsw.links.fields import as_text
from flightsw.links.framing import Packet
from flightsw.links.host_messages import FROM_HOST
from flightsw.links.message import Ack, Encoder, MalformedMessage, Message, check_limits, parse
from flightsw.service.session.containment import Containment

MOST_LOAD = 0.85  # Queued telemetry and bulk data are sent only while the link's load is below this share.
_LONGEST_WAIT_S = 0.04  # the longest that one piece of bulk data may delay an Attitude
_LONGEST_BURST_S = 0.06  # a little over the time between ticks
_LEAST_PIECE_BYTES = 32
_MOST_WAITING = 256


class Reply:
    """The way back to the client that gave a command, for an answer that comes later."""

    def __init__(self, downlink: "Downlink", client: int, packet: Packet) -> None:
        self.client, self._downlink, self._packet = client, downlink, packet
        self.is_ack_deferred = False  # if so, whoever obeys the command calls `acknowledge` or `refuse`

    def tell(self, message: Message) -> None:
        self._downlink.tell_client(message, self.client)

    def acknowledge(self) -> None:
        self.tell(Ack(self._packet.apid, self._packet.sequence, False))

    def refuse(self, reason: str) -> None:
        self.tell(Ack(self._packet.apid, self._packet.sequence, True, as_text(reason)))


class Downlink:
    """Telemetry goes to every client, and an answer only to the one that asked."""

    def __init__(self, send: Callable[[bytes], None] | None, baud: int, heads: int, containment: Containment) -> None:
        self.is_connected = send is not None
        self.baud, self.heads = baud, heads
        self.piece_bytes = int(min(max(baud / 10 * _LONGEST_WAIT_S, _LEAST_PIECE_BYTES), CHUNK_BYTES))
        self.dropped = 0
        self.client = ONLY_CLIENT  # the client whose commands are being obeyed
        self.send_to_client: Callable[[bytes, int], None] | None = None  # for a link that has several clients
        # Bulk transfers, by purpose and client. They take turns, and a new one replaces an old one with the same key.
        self.bulk: dict[tuple[str, int], Iterator[Message]] = {}
        self._send, self._encoder, self._containment = send, Encoder(), containment
        self._reply: Reply | None = None
        self._waiting: deque[Message] = deque()
        self._credit_bytes = self._paced_s = 0.0

    @property
    def is_behind(self) -> bool:
        return len(self._waiting) > _MOST_WAITING // 2

    @property
    def reply(self) -> Reply:
        """The way to answer the command that is being obeyed."""
        assert self._reply
        return self._reply

    def tell(self, message: Message) -> None:
        """Send at once: to the client whose command is being obeyed, or otherwise to all clients."""
        self.tell_client(message, self._reply.client if self._reply else None)

    def tell_client(self, message: Message, client: int | None) -> None:
        """Send at once to one client, or to all if `client` is None."""
        if not self._send:
            return
        packet = self._encoder.encode(message)
        self._credit_bytes -= len(packet)
        if client is not None and self.send_to_client:
            self.send_to_client(packet, client)
        else:
            self._send(packet)

    def answer(self, packet: Packet, obey: Callable[[Message], None]) -> None:
        """Have a command carried out, and acknowledge it. `obey` refuses by raising InputError."""
        self._reply = reply = Reply(self, self.client, packet)
        refusal: str | None = "an internal error; see the event log"
        try:
            with self._containment.around("a command"):
                refusal = self._refusal_of(packet, obey)
        finally:
            self._reply = None
        if refusal is not None:
            reply.refuse(refusal)
        elif not reply.is_ack_deferred:
            reply.acknowledge()

    def refuse(self, packet: Packet, reason: str) -> None:
        Reply(self, self.client, packet).refuse(reason)

    def send_in_bulk(self, purpose: str, messages: Iterator[Message]) -> None:
        """Send to the client whose command is being obeyed, using the capacity that telemetry leaves free."""
        self.bulk[purpose, self.client] = messages

    def offer(self, message: Message, is_asked_for: bool) -> None:
        """An answer goes at once, and anything else waits its turn."""
        if is_asked_for:
            self.tell(message)
        else:
            self.queue([message])

    def queue(self, messages: Iterable[Message]) -> None:
        """Queue messages until the link has capacity. If too many wait, the oldest are dropped."""
        self._waiting.extend(messages)
        while len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft()
            self.dropped += 1

    def send_waiting(self, now_s: float, clients: dict[int, bool]) -> None:
        """Send as much as the link has had time to carry. `clients` says whether each client is keeping up."""
        rate = MOST_LOAD * self.baud / 10
        earned = self._credit_bytes + rate * (now_s - self._paced_s)
        self._credit_bytes, self._paced_s = min(max(earned, -rate), rate * _LONGEST_BURST_S), now_s
        for purpose, client in [key for key in self.bulk if key[1] not in clients]:
            del self.bulk[purpose, client]
        while any(clients.values()) and self._send and self._credit_bytes > 0 and (found := self._next(clients)):
            self.tell_client(*found)

    def _refusal_of(self, packet: Packet, obey: Callable[[Message], None]) -> str | None:
        try:
            command = parse(packet, FROM_HOST)
            check_limits(command)
            if (head := getattr(command, "head", 0)) >= self.heads:
                raise InputError(f"there is no head {head}")
            obey(command)
        except (MalformedMessage, InputError) as refusal:
            return str(refusal)
        return None

    def _next(self, clients: dict[int, bool]) -> tuple[Message, int | None] | None:
        if self._waiting:
            return self._waiting.popleft(), None
        for purpose, client in [key for key in self.bulk if clients[key[1]]]:
            source = self.bulk.pop((purpose, client))
            if message := next(source, None):
                self.bulk[purpose, client] = source
                return message, client
        return None
