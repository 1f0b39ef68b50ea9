"""The figures of the night-sky test, on simulated nights: python benchmarks/night.py --help."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from flightsw.analysis.installation import find_installation
from flightsw.optics import rotations
from flightsw.optics.observer import EARTH_RATE_RAD_S
from hil.sky.ground_tests import Night, Turning

FLIGHTSW = [sys.executable, "-m", "flightsw"]
RUN = [*FLIGHTSW, "run", "--camera", "camera.toml", "--replay", "spots.csv", "--output", "run"]
REPORT = [*FLIGHTSW, "report", "run", "--output", "page.html"]
seeds_option = click.option("--seeds", default=(11, 12, 13), multiple=True, type=int)


@click.group()
def main() -> None:
    os.chdir(click.get_current_context().with_resource(tempfile.TemporaryDirectory()))


def tracked(night: Night) -> list[dict]:
    night.write(Path())
    subprocess.run([*RUN, "--site", "48.2,16.4,0"], check=True)
    return [json.loads(line) for line in Path("run").read_text().splitlines()]


@main.command()
@seeds_option
def fixed(seeds: tuple[int, ...]) -> None:
    """A camera 28 degrees up: its altitude and azimuth, and then the report's figures for a mount that sways by 4"."""
    for seed in seeds:
        lines = tracked(Night(seed=seed))
        errors = 3600 * (np.array([(line["altitude_deg"], line["azimuth_deg"]) for line in lines]) - (28, 140))
        print(
            f"altitude and azimuth: bias {errors.mean(axis=0).round(2)}, scatter {errors.std(axis=0).round(2)} arcsec"
        )
        # The noise that was put in is what each frame's own fit shows on the night with no sway.
        filtered, single, local = (
            [line[key] for line in lines] for key in ("quaternion", "frame_quaternion", "local_quaternion")
        )
        single_local = rotations.products(local, rotations.products(rotations.inverses(filtered), single))
        noise = np.degrees(rotations.turns_between(Night().attitude(), single_local).std(axis=0)) * 3600
        tracked(Night(seed=seed, creep_arcsec=4))
        subprocess.run(REPORT, check=True, stdout=subprocess.DEVNULL)
        axes = [json.loads(Path("page.json").read_text())["single"][axis] for axis in ("x", "y", "roll")]
        found, slow = (
            np.array([axis[f"{name}_arcsec"] for axis in axes]) for name in ("noise_equivalent_angle", "low_frequency")
        )
        print(f"  over what was put in: noise {(found / noise).round(2)}, low-frequency error {(slow / 4).round(2)}")


@main.command()
@seeds_option
def turning(seeds: tuple[int, ...]) -> None:
    """The errors of `align` on two minutes of turning, each with its size in sigmas."""
    for seed in seeds:
        (truth := Turning(seed=seed, mounting_deg=(0, 0, 0))).write(Path())
        subprocess.run([*RUN, "--gyro", "gyro.csv", "--record", "run.rec"], check=True)
        found = find_installation(Path("run.rec"), [], None)
        gyro, line_time_s = found.gyro, found.line_time_s
        turn = rotations.turns_between(rotations.from_turns(np.radians(truth.gyro_alignment_deg)), gyro.to_camera)
        sigmas = abs(turn) / np.sqrt(gyro.to_camera_covariance.diagonal())
        delay_s, line_s = gyro.delay_s - truth.gyro_delay_s, line_time_s.value - truth.line_time_s
        print(
            f"alignment {np.degrees(np.linalg.norm(turn)):.3f} degree ({sigmas.max():.1f}), "
            f"latency {1000 * delay_s:.2f} ms ({abs(delay_s) / gyro.delay_sigma_s:.1f}), "
            f"line time {100 * line_s / truth.line_time_s:.2f}% ({abs(line_s) / line_time_s.sigma:.1f})"
        )


@main.command()
def long() -> None:
    """The time and memory of a report on a million lines, from a fixed camera and from a turning one."""
    line, count = tracked(Night(frames=2))[-1] | {"events": []}, 1_000_000
    for name, rate_rad_s in (("fixed", (0, 0, EARTH_RATE_RAD_S)), ("turning", (1e-3, 0, 0))):
        with Path("run").open("w") as file:
            for times_s in np.split(np.arange(count) / 10, 100):
                path = rotations.products(rotations.from_turns(np.outer(times_s, rate_rad_s)), line["quaternion"])
                noise = rotations.from_turns(np.random.default_rng(int(times_s[0])).normal(0, 1e-5, (len(times_s), 3)))
                for time_s, one in zip(times_s.tolist(), rotations.products(path, noise).tolist(), strict=True):
                    file.write(json.dumps(line | {"time_s": time_s, "quaternion": one, "frame_quaternion": one}) + "\n")
        began_s = time.monotonic()
        _, status, usage = os.wait4(subprocess.Popen(REPORT, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        print(f"{name}: {time.monotonic() - began_s:.0f} s and {usage.ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
