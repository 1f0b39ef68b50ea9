"""docs/interfaces.md is what people write their cameras from, so it is checked against the code."""

import math
import re
import struct

import pytest
from support import ROOT

from flightsw.links import camera_messages, host_messages
from flightsw.links.framing import Deframer, Packet
from flightsw.links.message import layout_of, parse

PAGE = (ROOT / "docs/interfaces.md").read_text()
KINDS = camera_messages.FROM_CAMERA | camera_messages.TO_CAMERA | host_messages.TO_HOST | host_messages.FROM_HOST
RELEASED = {
    0x10: "BBBHHIIH",
    0x11: "Q",
    0x12: "QBBHHBBB",
    0x13: "QHHBI",
    0x1F: "HH?",
    0x20: "B",
    0x21: "BHIIH",
    0x22: "QB",
}
RELEASED |= {0x30: "dB?H18d", 0x31: "BB13I", 0x32: "dBB", 0x33: "d", 0x40: "B", 0x41: "B", 0x42: "5d", 0x43: "4d"}
RELEASED |= {0x44: "5d", 0x45: "", 0x46: "d", 0x47: "?"}
EXAMPLES = re.findall(r"^(\w+\(.*\))\n((?:  [0-9a-f ]+\n)+)", PAGE, re.MULTILINE)


def test_the_first_releases_layouts_stand_at_the_start_of_their_messages():
    for apid, released in RELEASED.items():
        layout = layout_of(KINDS[apid])
        assert layout.releases[1].format == ">" + re.sub(r"(\d+)(\D)", lambda run: run[2] * int(run[1]), released)
        assert layout.fixed.format.startswith(layout.releases[1].format)


def test_an_attitude_of_the_second_release_parses_with_no_bound_on_its_error():
    released = struct.pack(">dB?H18ddfB", 1.5, 2, True, 17, *range(18), 61.5, 0.5, 1)
    attitude = parse(Packet(0x30, 0, released), KINDS)
    assert (attitude.host_time_s, attitude.head, attitude.protection_z) == (61.5, 1, pytest.approx(math.pi))


def test_the_worked_packets_decode_to_what_they_say():
    assert len(EXAMPLES) >= 10
    for description, wire in EXAMPLES:
        (packet,) = Deframer().feed(bytes.fromhex(wire))
        message = parse(packet, KINDS)
        assert message == eval(description, {kind.__name__: kind for kind in KINDS.values()} | {"hex": bytes.fromhex})
        assert (message.payload(), message.IS_COMMAND) == (packet.payload, packet.is_command)
