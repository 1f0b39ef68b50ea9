"""What a second head gives: python benchmarks/heads.py --help.

Two 20 degree heads are a quarter turn apart, and the second is 0.1 degree from where its file says. Errors are of the
body's attitude, from 100 to 130 s. Then the first head is blinded for 30 s.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from flights import drifting
from operated import Operated, ThreadCamera
from support import CAMERA, cli, error_arcsec, scene

from flightsw import Tracker
from flightsw.optics.camera import changed

FILES = [Rotation.identity(), Rotation.from_euler("y", 90, degrees=True)]
TRUE = [FILES[0], Rotation.from_rotvec(np.radians([0.06, -0.05, 0.0624])) * FILES[1]]
CAMERAS = [changed(CAMERA, mounting_quaternion=tuple(one.as_quat().tolist())) for one in FILES]


def through_python(heads, seed):
    tracker, rng = Tracker(CAMERAS[:heads]), np.random.default_rng(seed)
    for turn in range(1600 * heads):
        time_s, head = turn / 10 / heads, turn % heads
        spots = scene(drifting(time_s) * TRUE[head], rng, false=2)[0]
        report = tracker.step(time_s, spots[:0] if head == 0 and time_s >= 130 else spots, head)
        yield time_s, head, report.valid, report.body_quaternion, report.sigma_arcsec


def through_links():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        CAMERAS[1].save(folder / "second.toml")
        second = ThreadCamera(folder / "second", lambda time_s: drifting(time_s) * TRUE[1], seed=1)
        options = ["--camera", folder / "second.toml", "--port", folder / "second", "--record", folder / "record"]
        with Operated(folder, *options) as run:
            began_s = second.began_s = run.camera.began_s
            while (time_s := time.monotonic() - began_s) < 160:
                run.camera.edit = lambda spots, is_blinded=time_s >= 130: spots[:0] if is_blinded else spots
                run.host.receive()
            run.stop()
        second.stop()
        lines = (folder / "out.jsonl").read_text()
        print("the recording replays exactly:", cli("run", "--replay", folder / "record").stdout == lines)
    for line in map(json.loads, lines.splitlines()):
        if true_s := (run.camera, second)[line["head"]].truth.get(line["time_s"]):
            yield true_s - began_s, line["head"], line["valid"], line["body_quaternion"], line["sigma_arcsec"]


def summary(rows):
    """The worst axis's rms error, errors in sigmas, and the second head's errors while the first is blinded."""
    errors, in_sigmas, alone = [], [], []
    for time_s, head, valid, body, sigmas in rows:
        error = error_arcsec(drifting(time_s), body) if valid else np.full(3, np.inf)
        if 100 <= time_s < 129.5 and valid:
            errors.append(error)
            in_sigmas.append(FILES[head].inv().apply(error) / sigmas)
        elif time_s >= 130 and head == 1:
            alone.append(np.linalg.norm(error))
    return np.sqrt(np.mean(np.square(errors), axis=0)).max(), np.array(in_sigmas), np.array(alone)


@click.command()
@click.option("--seeds", default=5, show_default=True)
@click.option("--links", is_flag=True, help="Run once through two pseudo-terminals, in real time.")
def main(seeds, links):
    for seed in range(1, 2 if links else seeds + 1):
        one = summary(through_python(1, seed))[0]
        two, in_sigmas, alone = summary(through_links() if links else through_python(2, seed))
        print(
            f'seed {seed}: worst axis {two:.2f}" against {one:.2f}" ({two / one:.2f}); '
            f"{100 * (abs(in_sigmas) < 3).all(axis=1).mean():.1f}% within three sigma, "
            f"rms {np.sqrt(np.mean(in_sigmas**2)):.2f} sigma; "
            f'blinded: {100 * (alone < 60).mean():.1f}% valid and within 60", worst {alone.max():.1f}"'
        )


if __name__ == "__main__":
    main()
