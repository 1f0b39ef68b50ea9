"""A real `flightsw run` through mishaps of its disk, output and settings: python benchmarks/mishaps_in_flight.py."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

import click
import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from mishaps import DAMAGES, fill_state_folder, replayed, simulated_run, slow_sync, start_after_damage
from operated import Operated
from support import CAMERA, command, random_spots

from flightsw import InputError
from flightsw.links.codes import Slot
from flightsw.links.host_messages import Health
from flightsw.service.session.settings import PARAMETERS
from flightsw.solving.tables import tables_for

SCENARIO = """format = 1
rate_hz = {rate_hz}
camera = {{ width = {width}, height = {height}, fov_deg = 18, magnitude_limit = 5.8, centroid_sigma_px = 0.1 }}
sensor = {{ bits = 16 }}
"""
SHOCK = "optics = { shock_s = 12, focal_step = 0.02, axis_step_px = [6, -4] }"
BLINDING = "sky = { blinded = [{ at_s = 12, for_s = 3 }] }"


@click.group()
def main() -> None:
    tables_for(CAMERA, "auto")


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def peak_megabytes(arguments: list[object]) -> float:
    process = subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss * 1024 / 1e6


@main.command()
def stalls() -> None:
    """Attitude at 10 Hz, with standard output unread, and with a disk on which each sync takes 5 s."""
    trials = {"unread output": {"stdout": subprocess.PIPE}, "slow disk": {"prelude": slow_sync(5)}}
    for name, launch in trials.items():
        output = ["--output", "-"] * ("stdout" in launch)
        with scratch() as folder, Operated(folder, "--record", folder / "record", *output, **launch) as run:
            run.tracks()
            run.line.heard.clear()
            run.camera.edit = lambda spots: np.c_[(spots[:, :2] - 511.5) * 1.01 + 511.5, spots[:, 2]]
            run.host.command("CaptureFile", Slot.RECORDING)
            run.host.command("ClearDefects")
            run.until(Health, lambda health: health.frames > 350)
            began_s = time.monotonic()
            run.stop()
            gap_s = np.diff([when_s for when_s, _ in run.line.attitudes()]).max()
            print(f"{name}: the longest gap was {gap_s:.2f} s, and SIGTERM took {time.monotonic() - began_s:.2f} s")


@main.command()
@click.option("--seed", default=1, show_default=True)
def damage(seed: int) -> None:
    """Start after each kind of damage to each file of the state folder."""
    with scratch() as folder, Operated(folder) as run:
        cases, rng, failures = list(product(fill_state_folder(run), DAMAGES)), np.random.default_rng(seed), 0
        for name, how in cases:
            try:
                start_after_damage(run, name, how, rng)
            except AssertionError:
                failures += 1
                print(f"{name}, {how}: FAILED\n{run.errors()}")
                run.kill()
    print(f"{len(cases) - failures} of {len(cases)} starts tracked, said what they did, and lost no sound upload")


@main.command()
def limits() -> None:
    """Each setting at each of its limits, with the most effort, on a sky of 500 random spots."""
    feeds_s: list[float] = []
    with scratch() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))

        def listen() -> None:
            while systemd.recv(100):
                feeds_s.append(time.monotonic())

        threading.Thread(target=listen, daemon=True).start()
        with Operated(folder, env=os.environ | {"NOTIFY_SOCKET": str(folder / "notify")}) as run:
            run.tracks()
            run.camera.edit = lambda _: random_spots(run.camera.rng, 500)
            cases = [(name, value) for name, setting in PARAMETERS.items() for value in setting.limits or (0, 1)]
            for name, value in cases:
                run.host.command("RestoreDefaults")
                with suppress(InputError):  # telemetry that does not fit is refused
                    run.host.set("effort", PARAMETERS["effort"].limits[1])
                    run.host.set(name, value)
                fed = len(feeds_s)
                while len(feeds_s) == fed:
                    assert run.process.poll() is None, run.errors()
                    run.host.receive()
    print(f"{len(cases)} limits: the watchdog waited {np.diff(feeds_s).max():.2f} s at most, of the 5 s that it allows")


@main.command()
def anomalies() -> None:
    """The recordings of a shock and a blinding, and the memory of a 12 megapixel run through a shock."""
    for kind, change in (("fault", SHOCK), ("outage", BLINDING)):
        with scratch() as folder:
            scenario = SCENARIO.format(rate_hz=5, width=1456, height=1088) + change
            peak_megabytes(simulated_run(folder, scenario, 17, "--rate", 5))
            lines = replayed(path := folder / f"state/anomaly-{kind}.rec")
            onset = next(n for n, line in enumerate(lines) if n and line["method"] != "track" and lines[n - 1]["valid"])
            valid = sum(line["valid"] for line in lines[:onset])
            print(f"{kind}: {path.stat().st_size / 1e6:.2f} MB, with {valid} valid frames before the onset")
    with scratch() as folder:
        # A folder of pictures stands in for the camera, since the simulator itself would take most of the memory.
        scenario = SCENARIO.format(rate_hz=1, width=4056, height=3040) + SHOCK
        arguments = simulated_run(folder, scenario, 30, "--rate", 1, "--source", folder / "frames")
        subprocess.run([sys.executable, __file__, "render", folder], check=True)
        megabytes = peak_megabytes(arguments)
        size = (folder / "state/anomaly-fault.rec").stat().st_size / 1e6
        print(f"12 megapixels: {megabytes:.0f} MB of memory, and a recording of {size:.2f} MB")


@main.command(hidden=True)
@click.argument("folder", type=Path)
def render(folder: Path) -> None:
    from hil.scenario import load_scenario
    from hil.sky.simulator import Simulator

    (folder / "frames").mkdir()
    simulator = Simulator(load_scenario(str(folder / "scenario.toml")))
    for second in range(18):
        np.save(folder / f"frames/{second}.npy", simulator.image(second))


@main.command()
def export() -> None:
    """The memory that `export` takes for ten hours at 10 Hz."""
    with scratch() as folder:
        with (folder / "run").open("w") as file:
            for frame in range(360_000):
                file.write(json.dumps({"time_s": frame / 10, "valid": True, "quaternion": [0, 0.6, 0, 0.8]}) + "\n")
        print(
            f"{peak_megabytes(['export', folder / 'run', '--date', '2027-01-01', '--output', folder / 'aem']):.0f} MB"
        )


if __name__ == "__main__":
    main()
