"""Messages: a packet's payload as named big-endian fields.

The codec here, the tables in docs/interfaces.md and both dictionaries are all made from the messages' declarations.
"""

import struct
from collections import Counter
from functools import cache
from typing import Annotated, ClassVar, NamedTuple

import msgspec

from flightsw.links.fields import STRUCT_CODES, Field
from flightsw.links.framing import SEQUENCE_MASK, Packet, frame

PROTOCOL_VERSION = 1


class MalformedMessage(ValueError):
    pass


class Message(msgspec.Struct, frozen=True):
    """A subclass's docstring is the message's meaning, and each of its fields is annotated with a `Field`.

    A last field named `data` takes the rest of the payload. Other messages ignore bytes past their fields, which leaves
    room for later versions to add more.
    """

    APID: ClassVar[int]
    IS_COMMAND: ClassVar[bool] = False
    WRITES: ClassVar[bool] = False  # the command changes what is stored, or restarts the tracker

    def payload(self) -> bytes:
        layout, values = layout_of(type(self)), msgspec.structs.astuple(self)
        if layout.has_tail:
            return layout.fixed.pack(*values[:-1]) + bytes(values[-1])
        return layout.fixed.pack(*values)


class Layout(NamedTuple):
    fields: dict[str, Field]
    fixed: struct.Struct  # packs every field except `data`
    releases: dict[int, struct.Struct]  # `fixed` as it was in each release that added fields, oldest first
    has_tail: bool


@cache
def layout_of(kind: type[Message]) -> Layout:
    fields: dict[str, Field] = {name: kind.__annotations__[name].__metadata__[0] for name in kind.__struct_fields__}
    fixed = [field for field in fields.values() if not field.is_tail]
    releases = {
        release: struct.Struct(">" + "".join(STRUCT_CODES[field.type] for field in fixed if field.release <= release))
        for release in sorted({1, *(field.release for field in fixed)})
    }
    return Layout(
        fields=fields,
        fixed=releases[max(releases)],
        releases=releases,
        has_tail=len(fixed) < len(fields),
    )


def meaning_of(kind: type[Message]) -> str:
    return " ".join((kind.__doc__ or "").split())


class Ack(Message, frozen=True):
    """The answer to a command, on either link."""

    APID = 0x01F
    apid: Annotated[int, Field("u16", "The command's APID.")]
    sequence: Annotated[int, Field("u16", "The command's sequence count.")]
    refused: Annotated[bool, Field("bool", "The command was not carried out.")]
    data: Annotated[bytes, Field("text", "The reason for a refusal.")] = b""


def by_apid(*kinds: type[Message]) -> dict[int, type[Message]]:
    return {kind.APID: kind for kind in kinds}


def parse(packet: Packet, kinds: dict[int, type[Message]]) -> Message:
    if (kind := kinds.get(packet.apid)) is None:
        raise MalformedMessage(f"unknown APID 0x{packet.apid:03X}")
    layout, payload = layout_of(kind), packet.payload
    fixed = layout.fixed
    if len(payload) < fixed.size:  # it may be from an earlier release
        fitting = [earlier for earlier in layout.releases.values() if earlier.size <= len(payload)]
        fixed = fitting[-1] if fitting else layout.releases[1]
    if len(payload) < fixed.size:
        raise MalformedMessage(f"{kind.__name__} needs {fixed.size} bytes, not {len(payload)}")
    rest = (payload[fixed.size :],) if layout.has_tail else ()
    return kind(*fixed.unpack_from(payload), *rest)


def check_limits(message: Message) -> None:
    """Refuse a value that lies outside its field's declared limits or enumeration."""
    for name, field in layout_of(type(message)).fields.items():
        value = getattr(message, name)
        if field.limits and not field.limits[0] <= value <= field.limits[1]:
            raise MalformedMessage(f"{name} is {value:g}, but must be from {field.limits[0]:g} to {field.limits[1]:g}")
        if field.names and value not in field.names.labels:
            raise MalformedMessage(f"there is no {name} {value}")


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
