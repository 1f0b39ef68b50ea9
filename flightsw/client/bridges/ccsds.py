"""Plain CCSDS space packets over UDP, one in each datagram, as Yamcs, cFS and OpenC3 send and take them."""

import ipaddress
import socket
from collections.abc import Callable
from contextlib import suppress

from firmware_tables.errors import InputError
from flightsw.client.bridges.base import Bridge, TrackerEnd
from flightsw.links.framing import MAX_PAYLOAD, Packet, from_space_packet, space_packet
from flightsw.links.host_messages import FROM_HOST
from flightsw.links.message import MalformedMessage, Message, layout_of, parse
from flightsw.links.operations_messages import Signed

_MOST_AT_ONCE = 100  # datagrams, so that a flood of them does not hold telemetry up
_LONGEST_PAYLOAD = MAX_PAYLOAD - layout_of(Signed).fixed.size  # A longer payload would not fit inside a Signed command.


class CcsdsBridge(Bridge):
    """UDP has no connection, so the far side may come and go unnoticed."""

    def __init__(
        self,
        tracker: TrackerEnd,
        say: Callable[[str], None],
        telemetry_to: tuple[str, int],
        commands_on: tuple[str, int],
    ) -> None:
        super().__init__(tracker, say)
        self.far_side = "UDP: telemetry goes to {}:{}, and commands come to {}:{}".format(*telemetry_to, *commands_on)
        try:
            self._telemetry_to = (socket.gethostbyname(telemetry_to[0]), telemetry_to[1])
            self._commands_on = (socket.gethostbyname(commands_on[0]), commands_on[1])
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot find {telemetry_to[0]} or {commands_on[0]}: {error}") from error
        self._is_exposed = not ipaddress.ip_address(self._commands_on[0]).is_loopback
        if self._is_exposed and tracker.signs:
            raise InputError(
                "with --key the bridge would sign anyone's commands from the network; run it on the same machine as "
                "the control system, and take commands on loopback"
            )

    def open(self) -> None:
        self._sender, self._receiver = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        try:
            self._receiver.bind(self._commands_on)
            if ipaddress.ip_address(self._telemetry_to[0]).is_loopback:
                self._sender.bind(("127.0.0.1", 0))
        except OSError:
            self.close()
            raise
        self._receiver.setblocking(False)

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()

    def step(self, heard: list[tuple[Packet, Message | None]]) -> str | None:
        for packet, _ in heard:
            self._sender.sendto(space_packet(packet), self._telemetry_to)
        with suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                self._take(self._receiver.recv(2 * MAX_PAYLOAD))
        return None

    def _take(self, datagram: bytes) -> None:
        if not (packet := from_space_packet(datagram)):
            self.say("noise", "dropped a datagram that is no space packet")
        elif objection := self._objection(packet):
            self.say(objection, f"dropped a packet that {objection}")
        else:
            self.tracker.send(packet)

    def _objection(self, packet: Packet) -> str | None:
        try:
            command = parse(packet, FROM_HOST)
        except MalformedMessage:
            return "is no command of the dictionary"
        if not packet.is_command or len(packet.payload) > _LONGEST_PAYLOAD:
            return "is no command of the dictionary"
        if self._is_exposed and command.WRITES:
            return "would change what the tracker stores; from a network, that must come in a Signed"
        return None
