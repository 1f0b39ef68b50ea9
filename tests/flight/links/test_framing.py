import tracemalloc
import zlib

import numpy as np
import pytest
from cobs import cobs
from spacepackets.ccsds.spacepacket import PacketType, SequenceFlags, SpacePacketHeader

from flightsw.imaging.frame import Frame, Window
from flightsw.links.camera_messages import FROM_CAMERA, Chunk, Greet, SpotList
from flightsw.links.frames import Assembler, messages_of
from flightsw.links.framing import MAX_PAYLOAD, Deframer, Packet, frame
from flightsw.links.message import Encoder, MalformedMessage, parse


@pytest.mark.parametrize(("message", "kind"), [(Greet(1), PacketType.TC), (SpotList(5, bytes(30)), PacketType.TM)])
def test_spacepackets_reads_our_headers(message, kind):
    encoder = Encoder()
    for _ in range(16384 + 3):
        wire = encoder.encode(message)
    packet = cobs.decode(wire.strip(b"\0"))
    header = SpacePacketHeader.unpack(packet)
    assert (header.ccsds_version, header.packet_type, header.apid, header.seq_count) == (0, kind, message.APID, 2)
    assert (header.seq_flags, header.sec_header_flag, header.packet_len) == (
        SequenceFlags.UNSEGMENTED,
        False,
        len(packet) - 4,
    )
    assert packet[-4:] == zlib.crc32(packet[:-4]).to_bytes(4, "big")


def test_at_a_bit_error_rate_of_1e_4_only_and_all_untouched_packets_pass():
    rng = np.random.default_rng(0)
    packets = [Packet(0x11, number % 16384, rng.bytes(rng.integers(1, 400))) for number in range(20000)]
    wires = [frame(packet) for packet in packets]
    stream, ends = np.frombuffer(b"".join(wires), np.uint8).copy(), np.cumsum([len(wire) for wire in wires])
    places = rng.choice(len(stream), round(8e-4 * len(stream)), replace=False)
    stream[places] ^= (1 << rng.integers(0, 8, len(places))).astype(np.uint8)
    deframer, cuts = Deframer(), np.sort(rng.integers(0, len(stream), 5000))
    received = {packet for piece in np.split(stream, cuts) for packet in deframer.feed(piece.tobytes())}
    damaged = set(np.searchsorted(ends, places, side="right"))
    assert len(damaged) > 2000
    assert {packet for number, packet in enumerate(packets) if number not in damaged} <= received <= set(packets)
    assert deframer.counts.missed == len(packets) - len(received)


def test_an_endless_packet_takes_no_memory_and_the_next_one_passes():
    deframer, piece = Deframer(), b"\x55" * 4000
    tracemalloc.start()
    for _ in range(3000):
        deframer.feed(piece)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    largest = Packet(1, 0, b"\xff" * MAX_PAYLOAD)
    assert peak < 100_000
    assert deframer.feed(frame(largest) * 2) == [largest, largest._replace(is_repeat=True)]
    assert (deframer.counts.oversized, deframer.counts.repeated) == (1, 1)


def received(frames, drop=()):
    encoder, assembler = Encoder(), Assembler(100, 90)
    messages = [message for one in frames for message in messages_of(one)]
    wire = b"".join(encoder.encode(message) for number, message in enumerate(messages) if number not in drop)
    return [got for packet in Deframer().feed(wire) for got in assembler.take(parse(packet, FROM_CAMERA))], assembler


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_frames_arrive_whole_or_as_much_as_is_useful(dtype):
    image = np.random.default_rng(1).integers(0, np.iinfo(dtype).max, (90, 100)).astype(dtype)
    frames, assembler = received([Frame(1, image=image), Frame(2, image=image)], drop=[1])
    assert ([got.time_us for got in frames], assembler.incomplete, frames[0].image.dtype) == ([2], 1, dtype)
    assert np.array_equal(frames[0].image, image)
    windows = [Window(left, 7, image[7:19, left : left + 12]) for left in (0, 30, 60)]
    frames, _ = received([Frame(1, windows=windows), Frame(2, windows=windows)], drop=[2, 3])
    assert [[window.left for window in got.windows] for got in frames] == [[0, 30], [30, 60]]
    assert np.array_equal(frames[1].windows[1].pixels, windows[2].pixels)


def test_a_huge_frame_is_refused_before_memory_is_taken():
    with pytest.raises(MalformedMessage, match="65535 x 65535"):
        Assembler(100, 90).take(Chunk(1, 65535, 65535, 16, 0, b"ab"))
