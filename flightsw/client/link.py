"""Commands and their answers, on a link that may lose either."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol, TypeAlias, TypeVar

from firmware_tables.errors import InputError
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import TO_HOST
from flightsw.links.message import Ack, Encoder, MalformedMessage, Message, parse
from flightsw.links.operations_messages import Challenge, RequestChallenge
from flightsw.links.port import Port
from flightsw.links.signing import sign

Ticket: TypeAlias = tuple[int, int]  # the APID and sequence count that a command's Ack will have
_Answer = TypeVar("_Answer", bound=Message)

_RETRY_S = 0.5
_BACKLOG = 10_000
# After one of these refusals, the same command may succeed if it is sent again.
_TRANSIENT_REFUSALS = ("unauthorised: the challenge", "unauthorised: the counter", "busy")


class Line(Protocol):
    def read(self, timeout_s: float) -> bytes: ...
    def write(self, data: bytes) -> None: ...


class PortLine:
    """A port that is opened again whenever it is lost."""

    def __init__(self, url: str, baud: int) -> None:
        self._arrived = threading.Event()
        self._port = Port(url, baud, self._arrived, inbox_bytes=1 << 22, outbox_bytes=1 << 20, required=True)

    def read(self, timeout_s: float) -> bytes:
        self._arrived.wait(timeout_s)
        self._arrived.clear()
        return self._port.inbox.take()

    def write(self, data: bytes) -> None:
        self._port.send(data)

    def close(self) -> None:
        self._port.flush(1.0)
        self._port.close(wait=True)


def may_pass(ack: Ack) -> bool:
    return ack.data.decode(errors="replace").startswith(_TRANSIENT_REFUSALS)


def refusal(command: Message, ack: Ack) -> InputError:
    return InputError(f"the tracker refused {type(command).__name__}: {ack.data.decode(errors='replace')}")


class Link:
    def __init__(self, line: Line, baud: int, key: bytes | None, timeout_s: float) -> None:
        self.bytes_a_second, self.timeout_s = baud / 10, timeout_s
        self.retry_s = _RETRY_S + 1000 / self.bytes_a_second  # with time for what is ahead on the line
        self.backlog: deque[Message] = deque(maxlen=_BACKLOG)  # all that has been heard, until the user takes it
        self._line, self._key = line, key
        self._encoder, self._deframer = Encoder(), Deframer()
        self._challenge: int | None = None
        self._counter = 0

    def send(self, command: Message) -> Ticket:
        wrapped = command
        if self._key and not isinstance(command, RequestChallenge):
            if self._challenge is None:
                self.ask(RequestChallenge(), Challenge)
            self._counter += 1
            wrapped = sign(self._key, self._challenge or 0, self._counter, command)
        ticket = (command.APID, self._encoder.next_sequence(type(wrapped)))
        self._line.write(self._encoder.encode(wrapped))
        return ticket

    def poll(self, timeout_s: float) -> list[Message]:
        messages = []
        for packet in self._deframer.feed(self._line.read(max(timeout_s, 0))):
            with suppress(MalformedMessage):  # The packet is from a later version of the protocol.
                messages.append(message := parse(packet, TO_HOST))
                if isinstance(message, Challenge):
                    self._challenge, self._counter = message.challenge, max(self._counter, message.counter)
        self.backlog.extend(messages)
        return messages

    def listen(self, seconds: float) -> Iterator[list[Message]]:
        """Whatever comes in that time, as it comes."""
        deadline_s = time.monotonic() + seconds
        while (left_s := deadline_s - time.monotonic()) > 0:
            yield self.poll(left_s)

    def command(self, command: Message) -> None:
        self.exchange(command, lambda _: True)

    def ask(
        self,
        command: Message,
        kind: type[_Answer],
        fits: Callable[[_Answer], bool] = lambda _: True,
        patience_s: float = 0.0,
    ) -> _Answer:
        answers: list[_Answer] = []

        def is_answered(messages: list[Message]) -> bool:
            answers.extend(message for message in messages if isinstance(message, kind) and fits(message))
            return bool(answers)

        self.exchange(command, is_answered, patience_s)
        return answers[-1]

    def exchange(self, command: Message, is_answered: Callable[[list[Message]], bool], patience_s: float = 0.0) -> None:
        """Send a command until it is acknowledged and answered. The answer may take `patience_s` after the Ack."""
        deadline_s, problem = time.monotonic() + self.timeout_s + patience_s, None
        self.poll(0)  # what came before cannot be the answer
        while time.monotonic() < deadline_s:
            ticket, resend_s = self.send(command), time.monotonic() + self.retry_s
            is_acknowledged = False
            while (left_s := min(resend_s, deadline_s) - time.monotonic()) > 0:
                messages = self.poll(left_s)
                for ack in (message for message in messages if isinstance(message, Ack)):
                    if (ack.apid, ack.sequence) != ticket:
                        continue
                    is_acknowledged = not ack.refused
                    problem = None if is_acknowledged else refusal(command, ack)
                    if problem and not may_pass(ack):
                        raise problem
                    if is_acknowledged:
                        resend_s += min(patience_s, self.timeout_s)
                if is_answered(messages) and is_acknowledged:
                    return
        raise problem or InputError(
            f"the tracker did not answer {type(command).__name__}; check the port and its speed"
        )
