"""Feeds a million frames to a real `flightsw run` over a pseudo-terminal, and watches its resident memory.

Each five minutes of frames hold blindings, a thermal shock and its return, corrupt packets and host commands.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from workloads import CAMERA, orbit

from flightsw.links.camera_messages import SpotList
from flightsw.links.host_messages import GetParameter
from flightsw.links.message import Encoder
from hil.camera.lines import PseudoTerminal

FRAMES, WARM_UP, BATCH = int(sys.argv[1]) if sys.argv[1:] else 1_000_000, 30_000, 3

payloads = []
for number, (_, spots, _) in enumerate(orbit()):
    zoom = 1.02 if number >= 1500 else 1
    payloads.append(
        SpotList.of(0, ((spots - 511.5) * (zoom, zoom, 1) + 511.5)[: 2 if number % 600 > 570 else None]).data
    )

with tempfile.TemporaryDirectory() as folder:
    CAMERA.save(Path(folder, "camera.toml"))
    camera, host, encoder = PseudoTerminal(10**10), PseudoTerminal(10**10), Encoder()
    options = ["--camera", "camera.toml", "--port", camera.name, "--host", host.name, "--calibration", "saved.toml"]
    command = [sys.executable, "-m", "flightsw", "run", *options, "--record", os.devnull]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder) as process:
        process.stdout.readline()  # it reports a silent camera once it is up
        resident_kb = []
        for first in range(0, FRAMES + WARM_UP, BATCH):
            packets = [
                encoder.encode(SpotList(100_000 * n, payloads[n % len(payloads)])) for n in range(first, first + BATCH)
            ]
            camera.write(b"".join(packets) + b"noise" * (first % 100 == 0))
            while not process.stdout.readline().startswith(f'{{"time_s":{(first + BATCH - 1) / 10},'.encode()):
                assert process.poll() is None
            camera.read(0), host.read(0)
            if first % 999 == 0:
                host.write(encoder.encode(GetParameter(b"effort")))
            if first >= WARM_UP and first % 9999 == 0:
                resident_kb.append(int(Path(f"/proc/{process.pid}/status").read_text().split("VmRSS:")[1].split()[0]))
        process.terminate()

growth_kb = max(resident_kb) - resident_kb[0]
print(f"{resident_kb[0]} kB after warm-up; grew by at most {growth_kb} kB over {FRAMES:,} frames")
sys.exit(growth_kb >= 1000)
