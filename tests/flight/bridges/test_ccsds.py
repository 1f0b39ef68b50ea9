"""`flightsw bridge ccsds`, with the spacepackets library at the far side. `make yamcs-check` has a real Yamcs there."""

import socket
import time

import numpy as np
import pytest
from bridged import BridgeProcess, wait_for
from operated import Operated
from spacepackets.ccsds import PacketType, SpacePacketHeader
from support import cli, free_port

from flightsw.links.framing import Packet
from flightsw.links.host_messages import TO_HOST, Attitude, Health
from flightsw.links.message import Ack, parse
from flightsw.links.operations_messages import NoOperation

pytestmark = pytest.mark.process


def next_message(ground, kind):
    while True:
        header = SpacePacketHeader.unpack(data := ground.recv(10_000))
        assert (header.packet_type, header.packet_len) == (PacketType.TM, len(data))
        if header.apid == kind.APID:
            return parse(Packet(header.apid, header.seq_count, data[6:]), TO_HOST)


def test_commands_are_signed_and_answered_across_a_restart_and_noise_stops_at_the_bridge(tmp_path, tables):
    port, commands, key = free_port(), ("127.0.0.1", free_port(socket.SOCK_DGRAM)), tmp_path / "key"
    key.write_text("k" * 16)
    with socket.socket(type=socket.SOCK_DGRAM) as ground:
        ground.bind(("127.0.0.1", 0))
        ground.settimeout(60)
        options = ["--telemetry", ground.getsockname()[1], "--commands", commands[1], "--key", key]
        with (
            Operated(tmp_path, key=key, host_url=f"listen://:{port}") as run,
            BridgeProcess(tmp_path, "ccsds", port, *options) as bridge,
        ):
            for sequence in (77, 78):
                wait_for(lambda: next_message(ground, Attitude).valid)
                for seed in range(50):
                    noise = np.random.default_rng(seed).bytes(1 + seed)
                    ground.sendto(noise, commands)
                    ground.sendto(SpacePacketHeader(PacketType.TC, 0x700 + seed, 0, seed).pack() + noise, commands)
                ground.sendto(SpacePacketHeader(PacketType.TC, NoOperation.APID, sequence, 0).pack() + b"\0", commands)
                assert next_message(ground, Ack) == Ack(NoOperation.APID, sequence, False, b"")
                assert next_message(ground, Health).corrupt_commands == 0
                run.kill()
                wait_for(
                    lambda: bridge.log.read_text().endswith(f"waiting for the tracker on socket://127.0.0.1:{port}\n")
                )
                run.launch()
                began_s = time.monotonic()
                wait_for(lambda: "connected" in bridge.log.read_text().splitlines()[-1])
                print(f"connected again after {time.monotonic() - began_s:.1f} s")


def test_a_bridge_does_not_sign_for_a_network(tmp_path):
    (tmp_path / "key").write_text("k" * 16)
    run = cli("bridge", "ccsds", "loop://", "--commands", "0.0.0.0:10025", "--key", tmp_path / "key", "--duration", 0)
    assert (run.returncode, "would sign anyone's commands" in run.stderr) == (2, True)
