"""A real `flightsw run` between a camera on a thread and a `Host`, each on a pseudo-terminal."""

import signal
import subprocess
import threading
import time

import numpy as np
from flights import drifting
from support import CAMERA, command, render, scene

from flightsw import Host
from flightsw.links.camera_messages import Content, SpotList
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import TO_HOST, Attitude
from flightsw.links.message import Encoder, parse
from hil.camera.head import Head
from hil.camera.lines import PseudoTerminal
from hil.camera.sources import Exposure, Source


class ThreadCamera:
    """Its clock runs 100 ppm fast. `truth` gives each stamp's time on the system's steady clock."""

    def __init__(self, link, path=drifting, seed=0):
        self.line, self.truth, self.is_running = PseudoTerminal(10**9, link), {}, True
        self.wants_reboot, self.edit, self.image = False, lambda spots: spots, None
        self.path, self.began_s, self.zero_s = path, time.monotonic(), time.monotonic() - 500 * (1 + seed)
        self.rng = np.random.default_rng(seed)
        self.thread = threading.Thread(target=self.serve, daemon=True)
        self.thread.start()

    def clock(self, now_s=None):
        return ((now_s or time.monotonic()) - self.zero_s) * 1.0001

    def new_head(self, boot_id):
        return Head(Source(np.zeros((1024, 1024), np.uint8)), boot_id, Content.SPOTS | Content.FRAMES, self.clock)

    def serve(self):
        head, encoder, due_s = self.new_head(1), Encoder(), 0
        while self.is_running:
            if self.wants_reboot:
                self.wants_reboot, self.zero_s, head = False, time.monotonic() - 0.2, self.new_head(2)
                self.line.write(head.hello())
            self.line.write(b"".join(head.take(self.line.read(min(max(due_s - time.monotonic(), 0), 0.02)))))
            if (now_s := time.monotonic()) < due_s:
                continue
            due_s, exposed_s = now_s + head.configuration.period_us / 1e6, now_s - 0.03
            time_us = round(1e6 * self.clock(exposed_s))
            self.truth[time_us / 1e6] = exposed_s
            spots = self.edit(scene(self.path(exposed_s - self.began_s), self.rng)[0])
            if head.configuration.content == Content.FRAMES:
                self.image = render(spots, self.rng)
                self.line.write(b"".join(head.packets(Exposure(self.image, time_us / 1e6))))
            elif head.configuration.content:
                self.line.write(encoder.encode(SpotList.of(time_us, spots)))

    def stop(self):
        self.is_running = False
        self.thread.join()
        self.line.plug(False)


class NoisyLine:
    """It flips bits both ways, can be cut, and keeps each packet that passes with the time when it did."""

    def __init__(self, baud):
        self.terminal, self.error_rate, self.is_cut = PseudoTerminal(baud), 0.0, False
        self.heard, self.sent = [], bytearray()
        self.rng, self.deframer = np.random.default_rng(0), Deframer()

    def spoilt(self, data):
        data = bytearray(b"" if self.is_cut else data)
        for bit in self.rng.integers(0, 8 * len(data) or 1, self.rng.binomial(8 * len(data), self.error_rate)):
            data[bit // 8] ^= 1 << bit % 8
        return bytes(data)

    def read(self, timeout_s):
        data = self.terminal.read(timeout_s)
        self.heard += [(time.monotonic(), packet) for packet in self.deframer.feed(b"" if self.is_cut else data)]
        return self.spoilt(data)

    def write(self, data):
        self.sent += data
        self.terminal.write(self.spoilt(data))

    def attitudes(self):
        return [(when_s, parse(packet, TO_HOST)) for when_s, packet in self.heard if packet.apid == Attitude.APID]


class Operated:
    def __init__(self, folder, *options, baud=3_000_000, key=None, host_url=None, state=True, **launch):
        self.folder, self.camera, self.line = folder, ThreadCamera(folder / "port"), NoisyLine(baud)
        if not (folder / "camera.toml").exists():
            CAMERA.save(folder / "camera.toml")
        self.options = ["--camera", folder / "camera.toml", "--port", folder / "port", "--output", folder / "out.jsonl"]
        self.options += ["--host", host_url or self.line.terminal.name, "--host-baud", baud, *options]
        self.options += ["--state", folder / "state"] * state + ["--key", key] * bool(key)
        self.host = Host(self.line, baud, key=key, timeout_s=60)
        self.launch(**launch)

    def launch(self, prelude=None, **popen):
        """`prelude` is Python that the tracker's process runs first, to stand in for a mishap."""
        line = command("run", *self.options)
        if prelude:
            line[1:3] = ["-c", f"{prelude}\nfrom flightsw.__main__ import main\nmain()"]
        with (self.folder / "errors").open("a") as errors:
            self.process = subprocess.Popen(line, stderr=errors, **popen)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(30) == 0, self.errors()

    def errors(self):
        return (self.folder / "errors").read_text()

    def until(self, kind, test=lambda message: True):
        """The next message of that kind which passes the test."""
        deadline_s = time.monotonic() + 90
        while self.host.receive(0):
            pass
        while True:
            assert self.process.poll() is None, self.errors()
            assert time.monotonic() < deadline_s, self.errors()
            for message in self.host.receive():
                if isinstance(message, kind) and test(message):
                    return message

    def tracks(self):
        return self.until(Attitude, lambda attitude: attitude.valid and attitude.mode == 2)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.camera.stop()
        self.line.terminal.plug(False)
        assert "Traceback" not in self.errors(), self.errors()
