"""Packets on a byte stream: COBS around a CCSDS space packet and its CRC-32, between zero bytes."""

import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from cobs import cobs

MAX_PAYLOAD = 8192
_HEADER = struct.Struct(">HHH")
_CRC = struct.Struct(">I")
_MAX_DECODED = _HEADER.size + MAX_PAYLOAD + _CRC.size
_MAX_ENCODED = _MAX_DECODED + _MAX_DECODED // 254 + 1  # COBS adds a byte to each run of 254
_TELECOMMAND = 0x1000
_APID_MASK = 0x07FF
_UNSEGMENTED = 0xC000
SEQUENCE_MASK = 0x3FFF


class Packet(NamedTuple):
    apid: int
    sequence: int
    payload: bytes
    is_command: bool = False
    is_repeat: bool = False  # It is identical to the previous packet with this APID.


@dataclass
class LinkCounts:
    packets: int = 0
    corrupt: int = 0
    oversized: int = 0
    repeated: int = 0
    missed: int = 0  # inferred from gaps in the sequence counts


def frame(packet: Packet) -> bytes:
    """The packet as bytes for the wire. The leading zero separates it from any noise that came before."""
    body = space_packet(packet)
    return b"\0" + bytes(cobs.encode(body + _CRC.pack(zlib.crc32(body)))) + b"\0"


def space_packet(packet: Packet) -> bytes:
    if not 1 <= len(packet.payload) <= MAX_PAYLOAD:
        raise ValueError(f"a payload holds 1 to {MAX_PAYLOAD} bytes, not {len(packet.payload)}")
    identity = packet.apid | (_TELECOMMAND if packet.is_command else 0)
    return _HEADER.pack(identity, _UNSEGMENTED | packet.sequence, len(packet.payload) - 1) + packet.payload


def from_space_packet(body: bytes) -> Packet | None:
    """Decode a space packet. Returns None unless it is whole, unsegmented and without a secondary header."""
    if not _HEADER.size < len(body) <= _HEADER.size + MAX_PAYLOAD:
        return None
    identity, control, length = _HEADER.unpack_from(body)
    payload = body[_HEADER.size :]
    if identity & ~(_TELECOMMAND | _APID_MASK) or control < _UNSEGMENTED or length != len(payload) - 1:
        return None
    return Packet(identity & _APID_MASK, control & SEQUENCE_MASK, payload, bool(identity & _TELECOMMAND))


class Deframer:
    """Takes bytes as they come, in any pieces, and gives the sound packets among them."""

    def __init__(self) -> None:
        self.counts = LinkCounts()
        self._partial = b""
        self._overflowed = False
        self._latest: dict[int, tuple[int, int]] = {}  # sequence count and CRC by APID

    def feed(self, data: bytes) -> list[Packet]:
        *whole, self._partial = (self._partial + data).split(b"\0")
        packets = []
        for encoded in whole:
            if self._overflowed or len(encoded) > _MAX_ENCODED:
                if not self._overflowed:  # An overflow was counted when it began.
                    self.counts.oversized += 1
                self._overflowed = False
            elif encoded and (packet := self._decode(encoded)):
                packets.append(packet)
            elif encoded:
                self.counts.corrupt += 1
        if len(self._partial) > _MAX_ENCODED:
            if not self._overflowed:
                self.counts.oversized += 1
            self._partial, self._overflowed = b"", True
        return packets

    def _decode(self, encoded: bytes) -> Packet | None:
        try:
            decoded = cobs.decode(encoded)
        except cobs.DecodeError:
            return None
        body = decoded[: -_CRC.size]
        crc = zlib.crc32(body)
        if _CRC.pack(crc) != decoded[-_CRC.size :] or not (packet := from_space_packet(body)):
            return None
        apid, sequence = packet.apid, packet.sequence
        latest = self._latest.get(apid)
        is_repeat = latest == (sequence, crc)
        self._latest[apid] = (sequence, crc)
        self.counts.packets += 1
        if is_repeat:
            self.counts.repeated += 1
        # A gap of over half the range is a restart or a straggler rather than a loss.
        if latest and (gap := (sequence - latest[0] - 1) & SEQUENCE_MASK) < SEQUENCE_MASK // 2:
            self.counts.missed += gap
        return packet._replace(is_repeat=True) if is_repeat else packet
