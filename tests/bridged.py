"""A bridge as a real process, between a real tracker and whatever a test plays at the far side. All is on loopback."""

import subprocess
import time

from support import command


def wait_for(find, seconds=60):
    deadline_s = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline_s
        time.sleep(0.01)
    return found


class BridgeProcess:
    def __init__(self, folder, kind, port, *options):
        self.log = folder / "bridge.log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command("bridge", kind, f"socket://127.0.0.1:{port}", *options), stderr=log)

    def says(self, text):
        return text in self.log.read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        was_running = self.process.poll() is None
        self.process.terminate()
        assert (was_running, self.process.wait(30), self.says("Traceback")) == (True, 0, False), self.log.read_text()
