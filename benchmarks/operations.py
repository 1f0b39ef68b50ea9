"""The host link's figures, from a real `flightsw run` on pseudo-terminals: python benchmarks/operations.py --help."""

import random
import sys
import tempfile
import threading
import time
import zlib
from pathlib import Path

import click
import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from operated import Operated
from support import CAMERA, FOCAL

from flightsw.links.codes import Slot
from flightsw.links.host_messages import Attitude
from flightsw.optics.camera import camera_text, changed
from flightsw.solving.tables import tables_for


@click.group()
def main() -> None:
    tables_for(CAMERA, "auto")


@main.command()
@click.option("--baud", default=921_600, show_default=True)
def upload(baud: int) -> None:
    """Upload tables at a bit error rate of 1e-4, across a link that is cut for 3 s and a tracker that is killed."""
    image = Path(tables_for(changed(CAMERA, magnitude_limit=5.3), "auto").origin)
    with tempfile.TemporaryDirectory() as folder, Operated(Path(folder), baud=baud) as run:
        run.tracks()
        run.line.error_rate, began_s, mishaps = 1e-4, time.monotonic(), dict[str, float]()

        def meddle(done: int, total: int) -> None:
            if done > total / 3 and "cut" not in mishaps:
                mishaps["cut"], run.line.is_cut = time.monotonic(), True
                threading.Timer(3, setattr, (run.line, "is_cut", False)).start()
            if done > 2 * total / 3 and "killed" not in mishaps:
                mishaps["killed"] = time.monotonic()
                run.kill()
                run.launch()

        run.host.upload("tables", image, progress=meddle)
        seconds, size = time.monotonic() - began_s, image.stat().st_size
        assert len(mishaps) == 2 and run.host.status()["Identity"].tables_checksum == zlib.crc32(image.read_bytes())
        run.tracks()
        ages = [when_s - run.camera.truth[one.time_s] for when_s, one in run.line.attitudes() if one.valid]
    print(f"{size:,} bytes in {seconds:.0f} s: {1000 * size / seconds / baud:.0f}% of the link")
    print(f"{len(ages)} valid attitudes, of age {np.mean(ages):.3f} s in the mean and {max(ages):.3f} s at most")


@main.command()
@click.option("--count", default=200, show_default=True)
def kills(count: int) -> None:
    """Kill the tracker at a random moment of a camera file's switch-over, and see that it starts and tracks."""
    with tempfile.TemporaryDirectory() as folder, Operated(Path(folder)) as run:
        in_use, outcomes, switch_s = run.tracks().focal_length_px, {"old": 0, "new": 0}, 0.05
        for number in range(1, count + 1):
            data = camera_text(changed(CAMERA, focal_length_px=(new := FOCAL + number / 1024))).encode()
            run.host.command("BeginUpload", Slot.CAMERA, 0, len(data), zlib.crc32(data))
            run.host.command("UploadData", zlib.crc32(data), 0, data)
            time.sleep(random.uniform(0, 2 * switch_s))
            run.kill()
            run.host.receive(0.05)
            run.launch()
            found = run.tracks().focal_length_px
            assert found in (in_use, new), found
            outcomes["new" if found == new else "old"] += 1
            in_use, switch_s = (
                found,
                switch_s * (0.85 if found == new else 1.15),
            )  # which centres the kills on the rename
    print(f"it tracked after each of {count} kills: {outcomes['old']} on the old file, {outcomes['new']} on the new")


@main.command()
@click.option("--seconds", default=60.0, show_default=True)
def clock(seconds: float) -> None:
    """The host's time in each Attitude, with a camera clock that is 100 ppm fast and restarts halfway."""
    with tempfile.TemporaryDirectory() as folder, Operated(Path(folder), baud=115_200) as run:
        run.tracks()
        run.host.sync_time(time.monotonic)
        run.until(Attitude, lambda attitude: attitude.host_time_uncertainty_s < 0.05)
        run.line.heard.clear()
        for round_number in range(rounds := int(seconds / 2)):
            run.camera.wants_reboot = round_number == rounds // 2
            until_s = time.monotonic() + 2
            while time.monotonic() < until_s:
                run.host.receive()
            run.host.sync_time(time.monotonic, exchanges=1)
        timed = [one for _, one in run.line.attitudes() if one.valid]
        errors = np.array([abs(one.host_time_s - run.camera.truth[one.time_s]) for one in timed])
        bounds = np.array([one.host_time_uncertainty_s for one in timed])
    print(f"{len(timed)} attitudes, {(errors > bounds).sum()} outside their stated uncertainty")
    for name, values in (("error", errors), ("uncertainty", bounds)):
        print(f"{name}: {1000 * values.mean():.2f} ms in the mean, and {1000 * values.max():.2f} ms at most")


if __name__ == "__main__":
    main()
