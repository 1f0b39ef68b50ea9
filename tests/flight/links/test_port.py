import threading

import pytest

from flightsw import InputError
from flightsw.links.port import Port
from hil.camera.lines import PseudoTerminal


def test_a_port_that_is_in_use_is_refused_even_if_it_could_be_waited_for():
    terminal, options = PseudoTerminal(115_200), {"inbox_bytes": 100, "outbox_bytes": 100, "required": False}
    first = Port(terminal.name, 115_200, threading.Event(), **options)
    with pytest.raises(InputError, match="another process is using it"):
        Port(terminal.name, 115_200, threading.Event(), **options)
    first.close(wait=True)
    terminal.plug(False)


def test_what_is_sent_reaches_the_other_end():
    terminal, received = PseudoTerminal(10**6), b""
    port = Port(terminal.name, 115_200, threading.Event(), inbox_bytes=100, outbox_bytes=100, required=True)
    port.send(b"packet")
    for _ in range(100):
        if (received := received + terminal.read(0.1)) == b"packet":
            break
    port.close(wait=True)
    terminal.plug(False)
    assert received == b"packet"
