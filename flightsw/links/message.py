"""Messages: a packet's payload as named big-endian fields. docs/interfaces.md gives every byte."""

import struct
from collections import Counter
from typing import ClassVar

import msgspec

from flightsw.links.framing import SEQUENCE_MASK, Packet, frame

PROTOCOL_VERSION = 1


class MalformedMessage(ValueError):
    pass


class Message(msgspec.Struct, frozen=True):
    """Fields follow LAYOUT in order. A further last field, `data`, takes the rest of the payload.

    Other messages ignore bytes past their layout, which leaves room for later versions to add fields.
    """

    APID: ClassVar[int]
    LAYOUT: ClassVar[str]
    IS_COMMAND: ClassVar[bool] = False

    def payload(self) -> bytes:
        values = msgspec.structs.astuple(self)
        if self.__struct_fields__[-1] == "data":
            return struct.pack(self.LAYOUT, *values[:-1]) + bytes(values[-1])
        return struct.pack(self.LAYOUT, *values)


class Ack(Message, frozen=True):
    """The answer to a command, on either link. `data` is the reason for a refusal."""

    APID, LAYOUT = 0x01F, ">HH?"
    apid: int
    sequence: int
    refused: bool
    data: bytes = b""


def by_apid(*kinds: type[Message]) -> dict[int, type[Message]]:
    return {kind.APID: kind for kind in kinds}


def parse(packet: Packet, kinds: dict[int, type[Message]]) -> Message:
    if (kind := kinds.get(packet.apid)) is None:
        raise MalformedMessage(f"unknown APID 0x{packet.apid:03X}")
    size = struct.calcsize(kind.LAYOUT)
    if len(packet.payload) < size:
        raise MalformedMessage(f"{kind.__name__} needs {size} bytes, not {len(packet.payload)}")
    rest = (packet.payload[size:],) if kind.__struct_fields__[-1] == "data" else ()
    return kind(*struct.unpack_from(kind.LAYOUT, packet.payload), *rest)


class Encoder:
    """Frames the messages of one direction of one link, counting each APID's sequence."""

    def __init__(self) -> None:
        self._sent: Counter[int] = Counter()

    def next_sequence(self, kind: type[Message]) -> int:
        return self._sent[kind.APID] & SEQUENCE_MASK

    def encode(self, message: Message) -> bytes:
        sequence = self.next_sequence(type(message))
        self._sent[message.APID] = sequence + 1
        return frame(Packet(message.APID, sequence, message.payload(), message.IS_COMMAND))
