"""Authorising commands. This happens before the session and the recording see them, so neither holds the key."""

import os
from collections.abc import Iterator

from firmware_tables.errors import InputError
from flightsw.links.clients import MOST_CLIENTS, seat_of
from flightsw.links.framing import Deframer, LinkCounts, Packet
from flightsw.links.host_messages import FROM_HOST
from flightsw.links.message import MalformedMessage, parse
from flightsw.links.operations_messages import Challenge, RequestChallenge, Signed
from flightsw.service.session.downlink import Downlink


class Gatekeeper:
    """`is_exposed` means that anyone on a network can reach the link."""

    def __init__(self, key: bytes | None, is_exposed: bool, downlink: Downlink) -> None:
        self.counts = LinkCounts()
        self.unauthorised, self.has_key = 0, bool(key)
        self._key, self._is_exposed, self._downlink = key, is_exposed, downlink
        # for each seat: its client's number, and that client's deframer
        self._deframers: dict[int, tuple[int, Deframer]] = {}
        # A fresh challenge at each start stops the replay of older commands, and needs no stored state. Each seat has
        # its own, so that clients need not share a counter. Any client may sign with any of them.
        self._challenges = [int.from_bytes(os.urandom(8)) for _ in range(MOST_CLIENTS)]
        self._counters = dict.fromkeys(self._challenges, 0)

    def admit(self, data: bytes) -> Iterator[Packet]:
        """Yield the authorised commands in these bytes from `downlink.client`, unwrapped if they were signed.

        The other commands are refused here.
        """
        for packet in self._deframer_of(self._downlink.client).feed(data):
            if packet.apid == RequestChallenge.APID:
                self._downlink.answer(packet, lambda _: self._tell_challenge())
                continue
            signed = _envelope(packet)
            command = packet._replace(apid=signed.apid, payload=signed.data) if signed else packet
            if not (objection := self._objection(command, signed)):
                yield command
                continue
            self.unauthorised += 1
            if self._key:
                self._tell_challenge()
            self._downlink.refuse(command, f"unauthorised: {objection}")

    def _tell_challenge(self) -> None:
        if not self._key:
            raise InputError("this tracker has no key")
        client = self._downlink.client
        challenge = self._challenges[seat_of(client)]
        self._downlink.tell_client(Challenge(challenge, self._counters[challenge]), client)

    def _deframer_of(self, client: int) -> Deframer:
        owner, deframer = self._deframers.get(seat_of(client), (None, None))
        if owner != client or not deframer:
            deframer = Deframer()
            deframer.counts = self.counts
            self._deframers[seat_of(client)] = client, deframer
        return deframer

    def _objection(self, command: Packet, signed: Signed | None) -> str | None:
        if not self._key:
            if signed:
                return "this tracker has no key to check a signed command with"
            if self._is_exposed and (kind := FROM_HOST.get(command.apid)) and kind.WRITES:
                return f"on a network, {kind.__name__} needs a tracker that was started with --key"
            return None
        from flightsw.links.signing import has_right_tag  # hashlib costs start-up time and memory

        if not signed:
            return "this tracker takes only signed commands"
        if not has_right_tag(self._key, signed):
            return "the tag is wrong"
        if signed.challenge not in self._counters:
            return "the challenge is not this run's"
        if signed.counter <= self._counters[signed.challenge]:
            return "the counter has not risen"
        self._counters[signed.challenge] = signed.counter
        return None


def _envelope(packet: Packet) -> Signed | None:
    try:
        message = parse(packet, {Signed.APID: Signed})
    except MalformedMessage:
        return None
    return message if isinstance(message, Signed) and message.data and message.apid < 0x800 else None
