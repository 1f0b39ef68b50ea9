"""The real `flightsw run` process on a pseudo-terminal. Tests wait for outcomes; none depends on speed."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support import CAMERA, FOCAL, ORION, cli, command, scene

from flightsw import Camera
from flightsw.links import host_messages as host
from flightsw.links.camera_messages import SpotList
from flightsw.links.framing import Deframer
from flightsw.links.message import Encoder, parse
from hil.camera.lines import PseudoTerminal

pytestmark = pytest.mark.process


class Running:
    def __init__(self, folder, options, **popen):
        self.line, self.output = PseudoTerminal(10**8, folder / "port"), folder / "out.jsonl"
        self.rng, self.encoder, self.time_us, self.zoom = np.random.default_rng(0), Encoder(), 0, 1.0
        self.output.unlink(missing_ok=True)
        arguments = ["--camera", folder / "camera.toml", "--port", self.line.name, "--output", self.output, *options]
        self.process = subprocess.Popen(command("run", *arguments), stderr=subprocess.PIPE, text=True, **popen)

    def reports(self):
        return [json.loads(line) for line in self.output.read_text().split("\n")[:-1]] if self.output.exists() else []

    def feed_until(self, condition):
        deadline = time.monotonic() + 90
        while not condition():
            assert self.process.poll() is None, self.process.stderr.read()
            assert time.monotonic() < deadline
            self.time_us += 100_000
            self.line.write(
                self.encoder.encode(SpotList.of(self.time_us, scene(ORION, self.rng, focal=FOCAL * self.zoom)[0]))
            )
            self.line.read(0.004)

    def until(self, test):
        """Feed frames until a new report passes the test."""
        start = len(self.reports())
        self.feed_until(lambda: any(map(test, self.reports()[start:])))

    def tracks(self):
        self.until(lambda report: report["method"] == "track")

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        errors = self.process.communicate(timeout=30)[1]
        assert self.process.returncode == 0, errors
        return errors


@pytest.fixture
def start(tmp_path, camera_file, tables):
    with ExitStack() as stack:

        def launch(*options, **popen):
            running = Running(tmp_path, options, **popen)
            stack.callback(running.line.plug, False)
            stack.callback(running.process.kill)
            return running

        yield launch


def says(text):
    return lambda report: any(text in event["cause"] for event in report["events"])


def test_a_port_that_vanishes_is_reopened_and_the_recording_replays_bit_for_bit(start, tmp_path):
    running = start("--record", tmp_path / "record", "--date", "2026-05-01")
    running.tracks()
    running.line.plug(False)
    running.until(says("silent"))
    running.line.plug(True)
    running.zoom = 1.02
    running.until(says("calibration accepted"))
    assert "reconnections 1" in running.stop()
    live, recording = running.output.read_text(), (tmp_path / "record").read_bytes()
    assert live.endswith("\n")
    assert cli("run", "--replay", tmp_path / "record").stdout == live
    (tmp_path / "record").write_bytes(recording[: len(recording) * 3 // 4 | 1])
    cut = cli("run", "--replay", tmp_path / "record", check=True)
    assert live.startswith(cut.stdout)
    assert '"valid":true' in cut.stdout


def test_earlier_runs_are_kept(start, tmp_path):
    (tmp_path / "record").write_text("second")
    (tmp_path / "record.1").write_text("first")
    running = start("--record", tmp_path / "record")
    running.tracks()
    assert "kept as record.2" in running.stop()
    assert [(tmp_path / f"record.{number}").read_text() for number in (1, 2)] == ["first", "second"]
    assert cli("run", "--replay", tmp_path / "record").stdout == running.output.read_text()


def test_calibration_is_restored_at_the_next_start(start, tmp_path):
    for first_method in ("ndsia", "pyramid"):
        running = start("--calibration", tmp_path / "saved.toml")
        running.zoom = 1.02
        running.tracks()
        running.stop()
        running.line.plug(False)
        assert next(report["method"] for report in running.reports() if report["valid"]) == first_method
    assert Camera.load(tmp_path / "saved.toml").focal_length_px == pytest.approx(1.02 * FOCAL, rel=2e-4)
    assert Camera.load(tmp_path / "camera.toml") == CAMERA


@pytest.mark.parametrize("with_spare", [True, False])
def test_a_flipped_bit_means_the_spare_or_safe(start, tmp_path, tables, with_spare):
    main, spare = (shutil.copy(tables.origin, tmp_path / name) for name in ("main", "spare"))
    running = start("--tables", main, *["--spare-tables", spare] * with_spare)
    running.tracks()
    with main.open("r+b") as file:
        file.seek(3_000_000)
        flipped = file.read(1)[0] ^ 16
        file.seek(3_000_000)
        file.write(bytes([flipped]))
    running.until(says(f"now using {spare}") if with_spare else lambda report: report["mode"] == "SAFE")
    if not with_spare:
        spare.replace(main)
    running.tracks()
    assert ("SAFE" in {report["mode"] for report in running.reports()}) != with_spare


def test_a_host_that_never_reads_does_not_stall_tracking(start):
    deaf = PseudoTerminal(10**8)
    running = start("--host", deaf.name)
    running.feed_until(lambda: running.output.exists() and running.output.stat().st_size > 700_000)
    assert "dropped telemetry" in running.stop()
    deaf.plug(False)


def test_a_full_disk_does_not_stop_tracking_and_listen_serves_loopback(start):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    running, deframer, heard = start("--host", f"listen://:{port}", "--output", "/dev/full"), Deframer(), []
    with socket.socket() as client:
        running.feed_until(lambda: client.connect_ex(("127.0.0.1", port)) == 0)
        client.sendall(Encoder().encode(host.GetParameter(b"effort")))

        def tracking_despite_failures():
            heard.extend(parse(packet, host.TO_HOST) for packet in deframer.feed(client.recv(65536)))
            return any(getattr(m, "write_failures", 0) and m.valid_frames > 5 for m in heard)

        running.feed_until(tracking_despite_failures)
    assert host.Parameter(1, b"effort") in heard
    assert running.stop().count("No space left") == 1


def test_systemd_is_told_of_readiness_life_and_the_end(start, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0flightsw-test-{os.getpid()}")
        systemd.settimeout(60)
        running = start(env=os.environ | {"NOTIFY_SOCKET": f"@flightsw-test-{os.getpid()}"})
        assert systemd.recv(100) == b"READY=1"
        assert systemd.recv(100).startswith(b"WATCHDOG=1")
        running.stop()
        while (message := systemd.recv(100)).startswith(b"WATCHDOG"):
            pass
        assert message == b"STOPPING=1"


@pytest.mark.parametrize("size", [0, 4096, 3_000_000])
def test_a_table_file_cut_short_does_not_end_the_run(start, tmp_path, tables, size):
    running = start("--tables", main := shutil.copy(tables.origin, tmp_path / "main"))
    running.tracks()
    os.truncate(main, size)
    running.until(lambda report: report["mode"] == "SAFE")
    shutil.copy(tables.origin, main)
    running.tracks()
    running.stop()
