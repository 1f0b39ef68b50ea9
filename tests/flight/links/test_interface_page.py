"""docs/interfaces.md is what people write their cameras from, so it is checked against the code."""

import re
import struct

import pytest
from support import ROOT

from flightsw.links import camera_messages, host_messages
from flightsw.links.framing import Deframer
from flightsw.links.message import parse

PAGE = (ROOT / "docs/interfaces.md").read_text()
KINDS = camera_messages.FROM_CAMERA | camera_messages.TO_CAMERA | host_messages.TO_HOST | host_messages.FROM_HOST
TYPES = {"B": "u8", "H": "u16", "I": "u32", "Q": "u64", "d": "f64", "?": "bool"}
EXAMPLES = re.findall(r"^(\w+\(.*\))\n((?:  [0-9a-f ]+\n)+)", PAGE, re.MULTILINE)


@pytest.mark.parametrize("kind", KINDS.values())
def test_every_field_is_listed_in_order_with_its_type(kind):
    codes = "".join(code * int(count or 1) for count, code in re.findall(r"(\d*)([^\d>])", kind.LAYOUT))
    row = re.search(rf"^\| 0x{kind.APID:03X} \| {kind.__name__} \| (\d+)\+? \| (.*?) \|", PAGE, re.MULTILINE)
    listed = [(name, type) for names, type in re.findall(r"`([\w ]+)` (\w+)", row[2]) for name in names.split()]
    assert listed == list(zip(kind.__struct_fields__, [*map(TYPES.get, codes), "bytes"], strict=False))
    assert int(row[1]) == struct.calcsize(kind.LAYOUT)


def test_the_worked_packets_decode_to_what_they_say():
    assert len(EXAMPLES) >= 10
    for description, wire in EXAMPLES:
        (packet,) = Deframer().feed(bytes.fromhex(wire))
        message = parse(packet, KINDS)
        assert message == eval(description, {kind.__name__: kind for kind in KINDS.values()} | {"hex": bytes.fromhex})
        assert (message.payload(), message.IS_COMMAND) == (packet.payload, packet.is_command)
