"""Whole frames in each mode, the worst cases, and starting up."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from workloads import CAMERA, orbit, scenes, simulator

from flightsw import Mode, Settings, Solver, Tracker


@pytest.mark.parametrize("suite", ["nd1", "nd7", "false50", "empty"])
def test_solve(each, suite):
    each(Solver(CAMERA).solve, [(spots,) for spots in scenes(suite)])


def test_step_in_track(each):
    each(Tracker(CAMERA).step, [frame[:2] for frame in orbit()])


def test_step_in_track_from_a_megapixel(each):
    sky = simulator()
    each(Tracker(CAMERA).step_image, [(step / 10, sky.image(step / 10)) for step in range(150)])


@pytest.mark.parametrize("suite", ["nd1", "nd7", "false50", "empty"])
def test_step_in_lost(each, suite):
    """nd7 falls through to NDSIA, as in UNCALIBRATED; empty runs every fallback to the end of its budget."""
    tracker = Tracker(CAMERA)
    each(tracker.step, [(0, spots) for spots in scenes(suite)], lambda _: tracker.reset())


def test_step_in_recover(each):
    tracker, frames = Tracker(CAMERA), orbit()[::3]

    def lose(number):
        tracker.reset()
        tracker.hint(np.add(frames[number][2], [0.005, 0, 0, 0]))

    each(tracker.step, [frame[:2] for frame in frames], lose)


def test_step_in_recalibrate(each):
    tracker = Tracker(CAMERA, settings=Settings(recalibration_frames=1000))
    each(tracker.step, [(time_s, (spots - 511.5) * (1.02, 1.02, 1) + 511.5) for time_s, spots, _ in orbit()[:1000]])
    assert tracker.mode is Mode.RECALIBRATE


def test_start_to_first_attitude(each, note, tmp_path):
    CAMERA.save(tmp_path / "camera.toml")
    (tmp_path / "scenes.csv").write_text((",".join(map(str, scenes("nd1")[0].ravel())) + "\n") * 2000)
    Solver(CAMERA)
    command = [
        sys.executable,
        "-m",
        "flightsw",
        "run",
        "--camera",
        "camera.toml",
        "--replay",
        "scenes.csv",
        "--rate",
        "10",
    ]
    started, peaks_kb = [], []

    def start():
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path))
        assert b'"valid":true' in started[-1].stdout.readline()

    def end_the_last(_):
        while started:
            with started.pop() as process:
                peaks_kb.append(int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
                process.kill()

    each(start, [()] * 10, end_the_last)
    end_the_last(None)
    note(f"`flightsw run` peaks at {max(peaks_kb) * 1024 / 1e6:.1f} MB resident")
